"""The spectral results against the papers' checked values, exact solutions and separate code."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import lambertw

import epistab
from epistab.classes.age.numeric.numbers import age_numbers
from epistab.classes.age.numeric.system import Grid, Profile
from epistab.classes.age.numeric.threshold import _generation, resolvent_radius
from epistab.numeric.solvers.panels import Mesh

BACKWARD = {"beta1": 1, "beta2": 200, "nu": 0.01, "sigma1": 1}


def test_pertussis():
    numbers = age_numbers(epistab.load("pertussis_age"))
    assert numbers.generation.value == pytest.approx(1.0735882904315972, 1e-11)
    assert numbers.delta[0] == pytest.approx(-3.804883149, 1e-8)
    assert numbers.equilibria[1].outputs["force"] == pytest.approx(0.0206770584, 1e-8)


def test_pertussis_has_two_endemic_profiles_under_a_backward_bifurcation():
    pertussis = epistab.load("pertussis_age").with_values(BACKWARD)
    numbers = age_numbers(pertussis)
    assert numbers.generation.value == pytest.approx(0.8099056768, 1e-9)
    assert numbers.delta[0] == pytest.approx(50.74476342, 1e-8)
    assert [e.stability for e in pertussis.equilibria()] == ["stable", "unstable", "stable"]
    critical = numbers.bifurcation(pertussis.symbol("beta2"))
    assert critical.direction == "backward"
    assert pertussis.with_values(beta2=critical.value).threshold().value == pytest.approx(1, 1e-10)


def test_hepatitis_b():
    outputs = epistab.load("hepatitis_b").equilibria()[1].outputs
    assert list(outputs.values()) == pytest.approx([0.05683089, 0.01407347, 0.2400165], 4e-7)


def test_patches():
    numbers = age_numbers(epistab.load("patch_sis"))
    assert numbers.generation.value == pytest.approx(1.620774982, 1e-9)
    radii = [resolvent_radius(numbers.generation.rest, alpha) for alpha in (0.1, 0.5)]
    assert radii == pytest.approx([1.034272150, 1.170481954], 1e-9)
    assert list(numbers.equilibria[1].outputs.values()) == pytest.approx([0.3465585, 0.0284583], abs=6e-8)


def test_weakly_joined_patches_keep_their_endemic_state():
    values = {"gamma[1]": 0.32, "gamma[2]": 0.83, "kappa[1]": 0.86, "kappa[2]": 1.27, "m": 0.02}
    assert [e.kind for e in epistab.load("patch_sis").with_values(values).equilibria()] == [
        "disease-free",
        "endemic",
    ]


def test_fast_recovery_with_jumps_has_its_exact_r0(model):
    found = model(
        "age: a in [0, 80]; infected: i; i' = if(5.3 <= a < 17.1, 9, 1)*integral(i(s), s) - if(a < "
        "11, 25, 13)*i"
    ).threshold()
    total = level = 0
    for (low, high), source, rate in zip(
        pairwise([0, 5.3, 11, 17.1, 80]), [1, 9, 9, 1], [25, 25, 13, 13], strict=True
    ):
        fade = np.exp(-rate * (high - low))
        total += source / rate * (high - low) + (level - source / rate) * (1 - fade) / rate
        level = source / rate + (level - source / rate) * fade
    assert abs(found.value - total) <= 10 * found.error < 1e-9 * total


def test_a_kernel_with_a_corner_has_its_exact_eigenvalue(model):
    """With i = integral of the force, K is the Green function of u'''' = u/R0 for a clamped-free beam."""
    found = model(
        "age: a in [0, 1]; infected: i; i' = integral(max(s - a, 0)*j(s), s); j' = i; infected: j"
    ).threshold()
    beam = brentq(lambda k: np.cos(k) * np.cosh(k) + 1, 1, 3)
    assert found.value == pytest.approx(beam**-4, 1e-10)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_r0_converges_with_the_order_of_the_method(model, order):
    numbers = age_numbers(
        model("age: a in [0, 2]; infected: i; i' = exp(-a)*integral(s*i(s), s) - (1 + a)*i")
    )
    errors = []
    for parts in (4, 8):
        grid = Grid(numbers.system, Mesh.over(0, 2, [], order).divided(parts))
        rest = Profile(grid, np.zeros((2, len(grid.mesh.nodes))), np.zeros(2, bool))
        errors.append(abs(_generation(rest).value - numbers.generation.value))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * order - 1, abs=0.25)


def test_the_roots_are_all_those_of_a_known_characteristic_equation(model):
    """1 = b (1 - exp(-z))/z has the roots b + W_k(-b exp(-b)), without the one at zero."""
    (empty,) = model(
        "age: a in [0, 1]; p' = 0; p(a=0) = 3*integral(p(s), s)/(1 + integral(p(s), s)^2)"
    ).equilibria()[:1]
    exact = np.array([3 + lambertw(-3 * np.exp(-3), k) for k in range(-9, 9) if k != -1])
    exact = exact[exact.real > -2]
    found = empty.roots(-2)
    assert len(found) == len(exact) == 7
    assert np.abs(found[:, None] - exact).min(axis=0).max() < 1e-7


@pytest.mark.parametrize(("b", "stability"), [(20, "stable"), (3000, "unstable")])
def test_overcompensation_makes_a_population_oscillate(model, b, stability):
    population = model(f"age: a in [0, 2]; B = integral(p(s), s, 1, 2); p' = -p; p(a=0) = {b}*B*exp(-B)")
    steady, size = population.equilibria()[1], np.exp(-1) - np.exp(-2)
    z = steady.rightmost + 1
    assert steady.outputs["B"] == pytest.approx(np.log(b * size))
    assert (1 - np.log(b * size)) * (np.exp(-z) - np.exp(-2 * z)) / z / size == pytest.approx(1)
    assert steady.stability == stability


def test_the_threshold_itself_is_marginal(model):
    assert (
        model("age: a in [0, 2]; infected: i; i' = integral(i(s), s)/2*(1 - i)").equilibria()[0].stability
        == "marginal"
    )


def test_two_strains_give_their_four_states(model):
    found = model(
        "age: a in [0, 6]; infected: I, J; S(a=0) = 1; p = if(a < 2, 2, 0.1)*integral(I(s), s, 0, 2);"
        "q = if(a < 2, 0.1, 1)*integral(J(s), s, 2, 6); S' = 2*(I + J) - (p + q)*S; I' = p*S - "
        "2*I; J' = q*S - 2*J"
    ).equilibria()
    assert {(e.state["I"] > 0, e.state["J"] > 0): e.stability for e in found} == {
        (False, False): "unstable",
        (True, False): "unstable",
        (False, True): "unstable",
        (True, True): "stable",
    }


def test_progression_through_a_boundary_is_no_new_generation(model):
    found = model(
        "age: a in [0, 200]; infected: E, I; S' = -S; S(a=0) = 1; E' = -(k + 1)*E; I' = -2*I; k = 3;"
        "E(a=0) = 8*integral(S(s), s)*integral(I(s), s); I(a=0) = integral(k*E(s), s)"
    ).threshold()
    assert found.value == pytest.approx(8 * 3 / 4 / 2)


def test_contacts_within_an_age_count_as_new_infections(model):
    text = "age: a in [0, 5]; infected: i; i' = ({0}*i + {1}*integral(i(s), s))*(1 - i) - i"
    r0 = model(text.format(0.6, 0.3)).threshold().value
    assert model(text.format(0.6 / r0, 0.3 / r0)).threshold().value == pytest.approx(1)
    stated = model(text.format(0.6, 0.3) + "; new_infections i: 0.3*integral(i(s), s)")
    assert stated.threshold().value == pytest.approx(0.3 * (5 - (1 - np.exp(-2)) / 0.4) / 0.4)


def test_a_growing_population_agrees_with_its_normalised_form(model):
    rates = "age: a in [0, 60]; infected: I; mu(a) = 1/(60 - a); m(a) = if(15 <= a < 40, 0.1, 0); "
    whole = model(
        rates
        + "L = 2*integral(I(s), s)/integral(S(s) + I(s), s); S' = I - (L + mu)*S; I' = L*S - (1 + mu)*I;"
        "I(a=0) = 0.2*integral(m(s)*I(s), s); S(a=0) = integral(m(s)*(S(s) + 0.8*I(s)), s)"
    )
    shares = model(
        rates + "mortality: mu(a); fertility: m(a); L = 2*integral(stable_age(s)*I(s), s);"
        "I' = L*(1 - I) - I; I(a=0) = 0.2*integral(stable_births(s)*I(s), s)"
    ).analyze(checks=False)
    rate = brentq(lambda r: quad(lambda a: 0.1 * np.exp(-r * a) * (1 - a / 60), 15, 40)[0] - 1, 0, 1)
    endemic = whole.equilibria()[1]
    assert [endemic.growth_rate, shares.demography["growth_rate"]] == pytest.approx([rate, rate], 1e-9)
    assert whole.threshold().value == pytest.approx(shares.r0, 1e-9)
    assert endemic.outputs["L"] == pytest.approx(shares.equilibria[1].outputs["L"], 1e-8)


def test_mass_action_in_a_growing_population_is_refused(model):
    growing = model(
        "age: a in [0, 9]; infected: I; S' = -S*integral(I(s), s); I' = S*integral(I(s), s) - I; "
        "S(a=0) = integral(S(s), s)"
    )
    with pytest.raises(epistab.ModelError, match="line 5: the healthy population changes at the rate"):
        growing.analyze()


def test_the_stable_population_of_patches(model):
    numbers = age_numbers(
        model(
            "age: a in [0, 4]; index: j, k in 1..2; x' = -x; mortality[j]: j/4; fertility[j]: 1/j; "
            "migration[j,k]: k/5"
        )
    )
    M, B = np.array([[-0.25 - 0.2, 0.4], [0.2, -0.5 - 0.4]]), np.diag([1, 0.5])

    def children(r):
        return B @ np.linalg.solve(M - r * np.eye(2), expm(4 * (M - r * np.eye(2))) - np.eye(2))

    rate = brentq(lambda r: np.linalg.eigvals(children(r)).max() - 1, 0, 2)
    ages, people = numbers.stable_population
    values, vectors = np.linalg.eig(children(rate))
    expected = np.array([expm((M - rate * np.eye(2)) * a) @ vectors[:, values.argmax()] for a in ages]).T
    assert numbers._demography.net_reproduction == pytest.approx(np.linalg.eigvals(children(0)).max())
    assert np.ptp(np.array(list(people.values())) / expected) < 1e-9


def test_a_contact_matrix_by_group_is_the_kernel_it_stands_for(model, tmp_path):
    (tmp_path / "c.csv").write_text(";0-9;10+\n0-9;4,5;1\n10+;0,5;2\n")
    front = "age: a in [0, 50]; infected: i; i' = L - 3*i; mortality: 0.02; "
    table = model(
        front
        + 'C(a, s) = table("c.csv");'
        + "L = integral(C(a, s)*stable_age(s)*i(s)/group_total(stable_age(s), C), s)",
        folder=tmp_path,
    )
    typed = model(
        front + "young = integral(exp(-s/50)*i(s), s, 0, 10)/(50*(1 - exp(-0.2)));"
        "old = integral(exp(-s/50)*i(s), s, 10, 50)/(50*(exp(-0.2) - exp(-1)));"
        "L = if(a < 10, "
        "4.5*young + old, young/2 + 2*old)"
    )
    assert table.threshold().value == pytest.approx(typed.threshold().value, 1e-10)


@pytest.mark.parametrize(
    ("kernel", "total"),
    [("by_age([0, 20], [[2, 0.01], [0.01, 3]])", 22.8206), ("if(abs(a - s) < 5, 6, 0)", None)],
)
def test_assortative_mixing_keeps_to_the_positive_profile(model, kernel, total):
    subject = model(
        f"age: a in [0, 40]; infected: I; C(a, s) = {kernel}; I' = integral(C(a, s)*I(s), s)/20*(1 - I) - I"
    )
    numbers = age_numbers(subject)
    (endemic,) = numbers.search.found[1:]
    assert endemic.states.min() > 0
    assert endemic.totals[0] == pytest.approx(total or subject.simulate(60)["I"][-1], 1e-3)


def test_delta_where_the_infected_flow_back_to_the_susceptible(model):
    subject = model(
        "age: a in [0, 70]; infected: L, I; f = 8*integral(I(s), s)/70; S(a=0) = 1; S' = 2*I - f*S;"
        "L' = 0.9*f*S - 0.002*L - 0.8*f*L; I' = 0.1*f*S + 0.002*L + 0.8*f*L - 2*I"
    )
    value, error = age_numbers(subject).delta
    assert value == pytest.approx(8.443, 1e-3) and error < 1e-5


@pytest.mark.parametrize(
    ("initial", "births"),
    [
        ("S(0) = a; I(0) = 0.1", 23 / 30),
        ("S(0) = if(a < 0.7, 1, 0); R(0) = 1", 1 + 0.7 - 0.7**2 / 4),
        ("S(0) = 2.9; I(0) = 0.1", 3),
    ],
)
def test_a_stationary_population_keeps_its_reproductive_value(model, initial, births):
    """One of the age a has (2 - a)/2 children still to come, and the mean age of mothers is 1."""
    found = model(
        "age: a in [0, 2]; infected: I; L = integral(I(s), s); S' = -L*S; I' = L*S - I; R' = I; "
        f"S(a=0) = integral((S(s) + I(s) + R(s))/2, s); {initial}"
    ).equilibria()
    assert [sum(own.state.values()) for own in found] == pytest.approx([2 * births] * (1 + (births > 0.9)))


@pytest.mark.parametrize(
    ("hosts", "vectors", "reason"),
    [
        ("H/2", "V/2", "do not fix the ratio"),
        ("H/2", "1", "nothing limits the size of S"),
        ("H", "1", "nothing limits the size of S"),
    ],
)
def test_a_population_of_free_size_beside_another_is_refused(model, hosts, vectors, reason):
    subject = model(
        "age: a in [0, 2]; infected: I, J; L = integral(J(s), s); M = integral(I(s), s); "
        "S' = -L*S + I; I' = L*S - I; U' = -M*U + J; J' = M*U - J; S(0) = 3; U(0) = 1; "
        f"H = integral(S(s) + I(s), s); V = integral(U(s) + J(s), s); S(a=0) = {hosts}; U(a=0) = {vectors}"
    )
    with pytest.raises(epistab.NotApplicable, match=reason):
        subject.equilibria()


def test_a_life_expectancy_is_accurate_where_few_survive(model):
    found = model(
        "age: a in [0, 120]; l(a) = exp(-0.001*exp(0.095*a)); e(a) = integral(l(s), s, a, 120)/l(a); "
        "x' = 0; x(a=0) = 1; old = integral(e(s)*x(s), s, 110, 120)"
    )

    def expectancy(a):
        return quad(lambda s: np.exp(0.001 * (np.exp(0.095 * a) - np.exp(0.095 * s))), a, 120)[0]

    assert found.equilibria()[0].outputs["old"] == pytest.approx(quad(expectancy, 110, 120)[0], 1e-7)


def test_the_mesh_follows_a_weight_that_only_an_output_has(model):
    found = model("age: a in [0, 80]; x' = 0; x(a=0) = 1; infants = integral(exp(-12*s)*x(s), s)")
    assert found.equilibria()[0].outputs["infants"] == pytest.approx(1 / 12, 1e-9)


@pytest.mark.parametrize("weight", ["survival", "stable_age"])
def test_a_mortality_with_a_pole_at_birth(model, weight):
    found = model(
        "age: a in [0, 50]; mortality: 0.3/40*(a/40)^(-0.7); fertility: if(15 <= a < 40, 0.1, 0); "
        f"infected: i; i' = integral({weight}(s)*i(s), s)*(1 - i) - i"
    )

    def alive(a, r):
        return np.exp(-((a / 40) ** 0.3) - r * a)

    r, total = 0, 1
    if weight == "stable_age":
        r = brentq(lambda r: 0.1 * quad(alive, 15, 40, (r,))[0] - 1, -1, 1, xtol=1e-14)
        total = quad(alive, 0, 50, (r,))[0]
    exact = quad(lambda a: alive(a, r) * (1 - np.exp(-a)), 0, 50)[0] / total
    assert age_numbers(found).generation.value == pytest.approx(exact, rel=1e-8)


def test_a_window_of_mixing_needs_few_panels(model):
    found = model(
        "age: a in [0, 10]; infected: i; k(a, s) = if(abs(a - s) <= 1, 1, 0); "
        "i' = integral(k(a, s)*i(s), s)*(1 - i) - i"
    )
    generation = age_numbers(found).generation
    assert len(generation.rest.grid.mesh.nodes) < 400
    assert generation.value == pytest.approx(1.112377, rel=1e-4)  # by the midpoint rule on 1,500 ages
