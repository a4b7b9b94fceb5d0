"""Switches, transitions that look like contacts, assumed equalities, and strains that tie on average."""

import numpy as np
import pytest
import sympy as sp

from epistab.classes.shared.claims.proofs import proof_of
from epistab.model.model_class import class_of
from epistab.runtime.errors import ModelError, NotApplicable

VALUES = "; b = 1; g = 0.5; r = 1"
TREATED = {
    "seasons": "period: 1; infected: I; I' = b*(1 + cos(2*pi*t))*(1 - I)*I - g*I - T",
    "habitat": "space: x in [0, 1]; infected: I; I' = laplace(I) + 2*b*x*(1 - I)*I - g*I - T",
    "kernel": "infected: I; I' = b*(1 - I)*integral(exp(-s)*I(t - s), s, 0, inf) - g*I - T",
    "map": "infected: I; I(t+1) = I + b*(1 - I)*I - g*I - T",
    "order": "order: 0.9; infected: I; I' = b*(1 - I)*I - g*I - T",
}


def proof(model, text):
    return proof_of(model, class_of(model).claim_setting(model, [(f'claim "it": {text}', None)], 0).claims[0])


@pytest.mark.parametrize("name", ["seasons", "habitat", "kernel"])
def test_a_switch_at_the_disease_free_state_leaves_no_verdict(model, name):
    """With r*I for all I > 0 the state is stable, but the derivative from below calls it unstable."""
    found = model(f"{TREATED[name]}; T = r*max(I, 0){VALUES}")
    assert found.equilibria()[0].stability == "undecided"
    with pytest.raises(NotApplicable, match="not differentiable"):
        found.threshold()
    assert model(f"{TREATED[name]}; T = min(r*I, 3){VALUES}").equilibria()[0].stability == "stable"


@pytest.mark.parametrize("name", ["kernel", "map", "order"])
@pytest.mark.parametrize("treated", ["if(I > 0, r*I, 0)", "r*sqrt(I)"])
def test_no_proof_rests_on_a_derivative_that_does_not_exist(model, name, treated):
    with pytest.raises(NotApplicable, match=r"corner|not differentiable"):
        proof(model(f"{TREATED[name]}; T = {treated}{VALUES}"), "b > g => unstable(dfe)")


@pytest.mark.parametrize(
    ("share", "stability"), [("if(I < 0.3, 1, 0.95)", "undecided"), ("min(1, 1.03 - I/10)", "stable")]
)
def test_a_cycle_may_cross_a_corner_but_not_a_jump(model, share, stability):
    found = model(f"period: 1; infected: I; I' = 4*(1 + 0.9*cos(2*pi*t))*{share}*(1 - I)*I - 2.8*I")
    assert found.equilibria()[1].stability == stability


def test_a_strain_that_switches_at_zero_has_no_invasion_number(model):
    text = "infected: I, J; S' = 1 - S - 4*S*I - 6*S*J; I' = 4*S*I - 2*I; J' = 6*S*J - 2*J - 2*max(J, 0)"
    assert model(text).equilibria()[0].invasion == {"I": 2}


STEP = "S(t+1) = 0.1 + 0.9*S - S*F; g = 0.2; r = 0.3"
WARDS = "F = I + H/10; infected: I, H"
CARE = "H(t+1) = q*I + H/2; I(t+1) = S*F + (1 - g - q)*I"


@pytest.mark.parametrize(
    ("text", "r0"),
    [
        (f"{STEP}; {WARDS}; {CARE}; q = r*(1 - H/2)", 2.12),
        (f"{STEP}; {WARDS}; {CARE}; q = r*D; D(t+1) = (1 + D)/2", 2.12),
        (f"{STEP}; F = I; infected: I; I(t+1) = S*F + (1 - g)*I*(1 - 2*I)", 5),
        (f"{STEP}; F = I; infected: I; I(t+1) = S*F + (1 - g)*I*(1 - P/10); P(t+1) = (1 + P)/2", 1 / 0.28),
        ("infected: I; I(t+1) = I + (1 - I - V)*I + V*I/5 - I/5; V(t+1) = V + (1 - I - 2*V)/10 - V*I/5", 3),
        (
            "infected: I; N = S + I; S(t+1) = 0.25 + S*(1 - N) - S*I; I(t+1) = S*I + 0.8*I*(1 - N)",
            0.5 / 0.6,
        ),
        (
            f"period: 1; {WARDS}; q = r*(1 - H/2); S' = 1 - S - S*F; I' = S*F - (g + q)*I; H' = q*I - H/2;"
            "g = 0.2; r = 0.3",
            2.12,
        ),
        (
            "age: a in [0, inf]; structured: i; infected: i, H; I = integral(i(s), s); F = I + H/10;"
            "q = r*(1 - H/2); S' = 1 - S - S*F; i(a=0) = S*F; i' = -(g + q)*i; H' = q*I - H/2;"
            "g = 0.2; r = 0.3",
            2.12,
        ),
    ],
)
def test_survival_and_moves_are_transitions_whatever_their_rates_hold(model, text, r0):
    assert model(text).threshold().value == pytest.approx(r0)


FRACTIONS = (
    "order: 0.9; infected: I; S' = -b*S*I + g*I + d*S*I; I' = b*S*I - (g + d)*I + d*I^2; assume S + I == 1;"
    "b = 0.6; g = 0.2; d = 0.1"
)


def test_growth_off_an_assumed_surface_is_no_instability(model):
    found = model(FRACTIONS)
    assert [e.stability for e in found.equilibria()] == ["unstable", "undecided"]
    with pytest.raises(NotApplicable, match="equality"):
        proof(found, "b > g + d => unstable(endemic)")


def test_solutions_keep_the_assumptions(model):
    text = f"{TREATED['habitat']}; T = 0; b = 1; g = 0.5; assume I < 0.3"
    assert [e.kind for e in model(text).equilibria()] == ["disease-free"]
    closed = "infected: I; S(t+1) = S - 0.4*S*I + I/5; I(t+1) = I + 0.4*S*I - I/5; assume S + I == 2"
    with pytest.raises(NotApplicable, match="size of a total"):
        model(closed).equilibria()
    assert model(f"{closed}; S(0) = 1.9; I(0) = 0.1").equilibria()[1].state["I"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    "text",
    [
        "period: 1; w = 0.8*cos(2*pi*t); I' = 3*(1 + w)*S*I - I; J' = 3*(1 - w)*S*J - J",
        "space: x in [0, 1]; w = x - 1/2; I' = laplace(I) + 3*(1 + w)*S*I - I;"
        "J' = laplace(J) + 3*(1 - w)*S*J - J",
    ],
)
def test_strains_that_tie_on_average_form_no_continuum(model, text):
    found = model(f"infected: I, J; S = 1 - I - J; {text}").equilibria()
    assert sorted(e.stability for e in found) == ["stable", "unstable", "unstable", "unstable"]
    assert not any(e.family for e in found)


@pytest.mark.parametrize(
    "text",
    [
        "infected: I, V; S(t+1) = S + h*(1 - S - 2*S*V); I(t+1) = I + h*(2*S*V - I);"
        "V(t+1) = V + h*(I*(1 - V) - V/2); h = 0.1",
        "age: a in [0, inf]; structured: i; infected: i, V; S' = 1 - S - 2*S*V; i' = -g*i; i(a=0) = 2*S*V;"
        "V' = 2*g*(1 - V)*integral(i(s), s) - V; g = 0.5",
    ],
)
def test_a_contact_is_no_move_for_sharing_a_rate_with_a_loss(model, text):
    assert model(text).threshold().value == pytest.approx(2)


def test_an_equality_that_the_equations_may_leave_is_refused_with_that_reason(model):
    with pytest.raises(NotApplicable, match="do not conserve an equality"):
        model(FRACTIONS).bifurcate({"b": (0.1, 1)})
    with pytest.raises(NotApplicable, match="do not conserve an equality"):
        model(FRACTIONS.replace("order: 0.9", "period: 1")).bifurcate({"b": (0.1, 1)})
    with pytest.raises(NotApplicable, match="'assume' line does not set"):
        model(FRACTIONS).threshold()
    assert model(f"{FRACTIONS}; dfe: S = 1").threshold().value == pytest.approx(2)
    drawn = "order: 0.9; infected: I; S' = 1 - S - b*S*I + I; I' = b*S*I - 2*I; assume S + I == 1; b = 1"
    assert [p.value for p in model(drawn).bifurcate({"b": (1, 3)}).points] == pytest.approx([2])


def test_hosts_that_live_only_with_the_seasons_are_in_the_disease_free_state(model):
    """The means are those of a long run of solve_ivp."""
    found = model(
        "period: 1; infected: I; w = 4*cos(2*pi*t); N = X + Y + I; I' = 5*X*I - I/2;"
        "X' = (w - 0.3 - N)*X + 3*(Y - X) - 5*X*I; Y' = (-w - 0.3 - N)*Y + 3*(X - Y)"
    )
    assert found.threshold().value == pytest.approx(1.53203, rel=1e-5)
    assert found.analyze(checks=False).formulas.r0_formula != 0
    assert [(e.kind, e.stability) for e in found.equilibria()][1:] == [
        ("disease-free", "unstable"),
        ("endemic", "stable"),
    ]


def test_infection_may_cut_survival_to_a_sliver_of_a_lifetime(model):
    """With constant rates the totals obey ordinary equations."""
    rest = "infected: I; S' = 0.01 - 60*S*I - 0.31*S + 10*I; I' = 60*I*(S + Z/10) - 10.01*I"
    aged = "age: a in [0, inf]; structured: v; Z = integral(v(s), s); v' = -(0.01 + 6*I)*v; v(a=0) = 0.3*S"
    found, plain = (
        sorted(model(f"{rest}; {own}").equilibria(), key=lambda e: e.state["I"])
        for own in (aged, "Z' = 0.3*S - (0.01 + 6*I)*Z")
    )
    assert [e.state["I"] for e in found] == pytest.approx([e.state["I"] for e in plain])
    assert [e.stability for e in found] == ["stable", "unstable", "stable"]


@pytest.mark.parametrize(("count", "verdict"), [(2, "undecided"), (0, "refuted")])
def test_a_search_refutes_only_a_count_that_is_too_small(model, count, verdict):
    """An unstable state lies between the two stable ones, and the search misses it."""
    text = "space: x in [0, 1]; infected: I; I' = laplace(I)/100 + (0.1 + x^4)*(1 + 6*I)*I*(1 - I) - I"
    assert model(text).verify(f"count(endemic) == {count}")[0].verdict == verdict


def test_all_uninfected_states_may_have_an_age(model):
    text = "age: a in [0, inf]; structured: s; infected: I; s' = -(1 + 3*I)*s; s(a=0) = 1"
    found = model(f"{text}; I' = 3*I*integral(s(u), u) - 2*I").threshold()
    assert found.value == pytest.approx(1.5) and {own.status for own in found.assumptions} == {"holds"}


@pytest.mark.parametrize(
    "steps",
    [
        "S(t+1) = S*(1 - b*I); I(t+1) = b*S*I + (1 - g)*I",
        "S(t+1) = S*exp(-b*I); I(t+1) = S*(1 - exp(-b*I)) + (1 - g)*I",
        "S(t+1) = S*exp(-b*I); I(t+1) = S - S(t+1) + (1 - g)*I",
        "C(t+1) = b*S*I; S(t+1) = S - C(t+1); I(t+1) = C(t+1) + (1 - g)*I; C(0) = 0",
    ],
)
def test_r0_of_a_closed_sir_map_is_taken_where_all_are_susceptible(model, steps):
    start = "S(0) = 0.99; I(0) = 0.01; R(0) = 0"
    found = model(f"infected: I; {steps}; R(t+1) = R + g*I; b = 0.5; g = 0.25; {start}").threshold()
    assert (found.value, found.dfe["S"]) == pytest.approx((2, 1))


@pytest.mark.parametrize(
    "text",
    [
        "infected: I; I(t+1) = 1 - (1 - 0.75*I)*(1 - 0.5*I)",
        "infected: I; I(t+1) = 1 - (1 - p*I)*(1 - b*I); p = 0.75; b = 0.5",
        "infected: E, I; E(t+1) = b*I + (1 - k)*E; I(t+1) = k*E + (1 - g)*I; b = 0.2; k = 0.5; g = 0.25",
    ],
)
def test_new_infections_of_a_map_are_not_guessed(model, text):
    with pytest.raises(NotApplicable, match="Say which terms are new infections"):
        model(text).threshold()


def test_a_linear_model_of_infection_age_has_new_infections(model):
    text = (
        "age: a in [0, inf]; structured: e, i; infected: e, i; e' = -k*e; i' = -(1 + g)*i; k = 2; b = 0.8;"
        "e(a=0) = b*integral(i(s), s); i(a=0) = k*integral(e(s), s)"
    )
    assert model(f"{text}; g = 0").threshold().value == pytest.approx(0.8)
    with pytest.raises(NotApplicable, match="no term is a contact"):
        model(f"{text}; g' = 1 - g").threshold()


def test_fast_decay_in_a_long_off_season_is_resolved(model):
    """Each strain's number and growth are those of the mean rates, since it has one state."""
    (rest,) = model(
        "period: 365; infected: I, J; w = if(mod(t, 365) < 91.25, 4, 0); S' = (1 - S)/20 - w*S*(a*I + b*J);"
        "I' = a*w*S*I - I; J' = b*w*S*J - J; a = 0.99; b = 0.8"
    ).equilibria()
    assert rest.invasion == pytest.approx({"I": 0.99, "J": 0.8})
    assert rest.rightmost == pytest.approx(-0.01)


CLOSED = "infected: I; N = S + I; S(0) = 0.9; I(0) = 0.1"
BALANCED = {
    "order": "order: 0.9; S' = b*N - c*S*I - d*S; I' = c*S*I - d*I",
    "map": "S(t+1) = S + b*N - c*S*I - d*S; I(t+1) = I + c*S*I - d*I",
    "kernel": "F = c*S*integral(exp(-s)*I(t - s), s, 0, inf); S' = b*N - F - d*S; I' = F - d*I",
    "seasons": "period: 1; F = c*(1 + cos(2*pi*t))*S*I; S' = b*N - F - d*S; I' = F - d*I",
}


@pytest.mark.parametrize("name", BALANCED)
def test_formulas_keep_births_that_balance_deaths(model, name):
    found = model(f"{CLOSED}; {BALANCED[name]}; assume b == d").analyze().formulas
    assert found.r0_formula == sp.Symbol("c") * sp.Symbol("N") / sp.Symbol("d")


def test_a_balance_that_cannot_be_written_in_leaves_no_formula(model):
    text = f"{CLOSED}; {BALANCED['order'].replace('b*N', 'p*b*N').replace('d*', 'q*d*')}; assume p*b == q*d"
    assert model(text).analyze().formulas.r0_formula is None


def test_conditions_that_ignore_a_total_are_left_out(model):
    found = model(f"{CLOSED}; {BALANCED['map']}; b = 0.1; d = 0.1; c = 0.5").analyze(checks=False)
    assert found.r0 == pytest.approx(5)
    assert not found.formulas.derivation


@pytest.mark.parametrize(
    "text",
    [
        "f = exp(-s); I' = integral(f*I(t - s), s, 0, 4) - I",
        "age: a in [0, inf]; structured: i; f = exp(-s); i' = -i; i(a=0) = integral(f*i(s), s)",
    ],
)
def test_a_definition_cannot_hide_the_variable_of_an_integral(model, text):
    with pytest.raises(ModelError, match="'f' holds s, the variable of the integral"):
        model(text)


def test_a_pool_under_a_kernel_is_a_contact(model):
    found = model(
        "infected: x, y; x' = 2*y*(1 - x) - x;"
        "y' = 3*integral(exp(-2*s)*x(t - s)*(1 - y(t - s)), s, 0, inf) - y"
    ).threshold()
    assert found.value == pytest.approx(3**0.5)
    assert all(own.status == "holds" for own in found.assumptions)


def test_relapse_is_no_new_infection_though_the_recovered_lose_it(model):
    found = model(
        "infected: I; K = integral(k*exp(-(k + m)*s)*g*I(t - s), s, 0, inf); S' = m - S*I - m*S;"
        "I' = S*I - (g + m)*I + K; R' = g*I - K - m*R; m = 0.1; g = 0.3; k = 0.5"
    )
    assert found.threshold().value == pytest.approx(1 / (0.4 - 0.3 * 0.5 / 0.6))


@pytest.mark.parametrize(
    "text",
    [
        "space: x in [0, 1]; S' = laplace(S) - 9*S*I + I; I' = laplace(I) + 9*S*I - I; I(x=1) = 0",
        "age: a in [0, inf]; structured: v; S' = integral(v(s), s) - 9*S*I - S; v' = -(1 + I)*v; v(a=0) = S;"
        "I' = I*(9*S + integral(v(s), s)) - I; v(0) = 0",
    ],
)
def test_a_total_that_only_infection_drains_gives_a_continuum(model, text):
    (rest,) = model(f"infected: I; {text}; S(0) = 0.9; I(0) = 0.1").equilibria()
    assert rest.family and rest.stability == "unstable"


def test_no_proof_covers_an_order_above_one(model):
    found = model(f"order: q; {TREATED['order'].partition('; ')[2]}; T = 0")
    assert proof(found, "q < 1 and b < g => stable(dfe)").verdict == "proved"
    with pytest.raises(NotApplicable, match="above 1"):
        proof(found, "q > 1.5 and b < g => stable(dfe)")


@pytest.mark.parametrize(
    "steps",
    [
        "S(t+1) = S/(1 + b*I); I(t+1) = (I + b*S(t+1)*I)/(1 + g); R(t+1) = R + g*I(t+1)",
        "S(t+1) = S*max(0, 1 - b*I); I(t+1) = S*min(1, b*I) + (1 - g)*I; R(t+1) = R + g*I",
    ],
)
def test_a_map_keeps_its_total_though_no_terms_cancel(model, steps):
    found = model(f"infected: I; {steps}; b = 0.5; g = 0.25; S(0) = 0.99; I(0) = 0.01; R(0) = 0").threshold()
    assert (found.value, found.dfe["S"]) == pytest.approx((2, 1))


def test_seasonal_r0_with_vectors_that_nearly_vanish_in_winter(model):
    """They fall to 1e-47. The number is that of Wang and Zhao, by SciPy's solve_ivp and brentq."""
    found = model(
        "period: 365; infected: I, V; M' = if(mod(t, 365) < 150, 0.5, 0) - 0.5*M;"
        "I' = b*V*(1 - I) - 0.2*I; V' = b*(M - V)*I - 0.5*V; b = 0.4"
    )
    assert found.threshold().value == pytest.approx(0.65265521)


@pytest.mark.parametrize(
    "text",
    [
        "period: 1; F = b*(1 + cos(2*pi*t))*S*I; S' = -F - m*S; I' = F - g*I",
        "F = b*S*integral(exp(-s)*I(t - s), s, 0, inf); S' = -F - m*S; I' = F - g*I",
        "p = exp(-b*I); S(t+1) = (1 - m)*p*S; I(t+1) = (1 - p)*S + (1 - g)*I;"
        "R(t+1) = R + g*I + m*p*S; R(0) = 0",
    ],
)
def test_no_verdict_rests_on_an_r0_with_nobody_to_infect(model, text):
    found = model(f"infected: I; {text}; b = 0.5; g = 0.1; m = 0.001; S(0) = 0.99; I(0) = 0.01")
    assert any("no S to infect" in note for note in found.analyze(checks=False).notes)
    with pytest.warns(UserWarning, match="no S to infect"):
        found.threshold()
    for claim in ("R0 < 1", "R0 == b/g"):
        (verdict,) = found.verify(claim)
        assert verdict.verdict == "undecided" and "no S to infect" in verdict.method


def test_hosts_may_enter_at_an_end(model):
    found = model(
        "space: x in [0, 1]; infected: I; S(x=0) = 1;"
        "S' = laplace(S) - b*S*I - m*S; I' = laplace(I) + b*S*I - g*I"
    )
    assert proof(found, "R0 < 1 => stable(dfe)").verdict == "proved"


def test_hosts_that_die_out_at_some_values_still_refute(model):
    found = model("order: 0.9; infected: I; S' = S*(r - d - S - I); I' = S*I - I; r = 1; d = 2")
    assert found.verify("R0 > 0.5")[0].verdict == "refuted"


@pytest.mark.parametrize(
    ("text", "r0"),
    [
        ("infected: I; F = 2*S*I; I' = F - K - m*I", 2 / 1.1),
        ("infected: E, I; F = S*(b*I + E); E' = F - K - m*E; I' = K - 0.6*I; b = 2", (1 + 2 / 0.6) / 1.1),
    ],
)
def test_those_who_leave_a_stage_by_a_kernel_need_no_named_rate(model, text, r0):
    found = model(f"{text}; K = integral(exp(-(1 + m)*s)*F(t - s), s, 0, inf); S' = m - F - m*S; m = 0.1")
    assert found.threshold().value == pytest.approx(r0)


def test_an_implicit_map_without_a_head_count_starts_all_susceptible(model):
    steps = "S(t+1) = S/(1 + b*I); I(t+1) = (I + b*S(t+1)*I)/(1 + g)"
    found = model(f"infected: I; {steps}; b = 0.5; g = 0.25; S(0) = 0.9; I(0) = 0.1").threshold()
    assert (found.value, found.dfe["S"]) == pytest.approx((2, 1))


@pytest.mark.parametrize(
    ("text", "r0"),
    [
        ("S(t+1) = 0.8*(S + A)*exp(-b*I); I(t+1) = 0.8*(S + A)*(1 - exp(-b*I)) + 0.56*I", 2 / 0.44),
        ("S(t+1) = 0.8*(S + A)*(1 - b*I); I(t+1) = 0.8*(S + A)*b*I + 0.56*I", 2 / 0.44),
        ("p = exp(-I/2); S(t+1) = 0.8*(S + 1)*p; I(t+1) = (1 - p)*(S + 1)*0.8 + 0.56*I", 2 / 0.44),
        (
            "p = exp(-b*I); S(t+1) = (S + b*A)*p/2; U(t+1) = (U + (1 - b)*A)*p/2;"
            "I(t+1) = (S + U + A)*(1 - p)/2 + 0.75*I",
            2,
        ),
        ("U = (S + A)/(1.2 + b*I); S(t+1) = U; I(t+1) = (I + b*U*I)/1.5", 5),
        ("S(t+1) = (S + 2)/(1.2 + I/2); I(t+1) = (I + S*I/2)/1.5", 10),  # I is to S*I/2 as 2 is to S
        ("S(t+1) = S*exp(-b*I)/2 + A*exp(-I/5); I(t+1) = S*(1 - exp(-b*I))/2 + A*(1 - exp(-I/5)) + I/2", 1.4),
        ("S(t+1) = S/2*b^I + A*b^I; I(t+1) = S/2*(1 - b^I) + A*(1 - b^I) + I/2", 4 * np.log(2)),
        ("S(t+1) = (S + A)*b^I/2; I(t+1) = (S + A)*(1 - b^I)/2 + I/2", 2 * np.log(2)),
        ("S(t+1) = A + S*exp(-I)/2 + b*I/(1 + I); I(t+1) = S*(1 - exp(-I))/2 + 0.7*I - b*I/(1 + I)", 1.25),
        ("U = A*exp(-I/5); S(t+1) = S*exp(-b*I)/2 + U; I(t+1) = S*(1 - exp(-b*I))/2 + (A - U)/2 + I/2", 1.2),
        ("U = exp(-I/(S + I)); S(t+1) = S*exp(-I)/2 + A*U; I(t+1) = S*(1 - exp(-I))/2 + A*(1 - U) + I/2", 3),
        ("U = A*I/(4 + I); S(t+1) = S*exp(-I)/2 + A - U; I(t+1) = S*(1 - exp(-I))/2 + U + I/2", 2.5),
        ("U = b*I*exp(-I); S(t+1) = A + S*exp(-I)/2 + b*I - U; I(t+1) = S*(1 - exp(-I))/2 + U", 2),
    ],
)
def test_the_newborn_may_be_infected_within_a_step(model, text, r0):
    assert model(f"infected: I; {text}; A = 1; b = 0.5").threshold().value == pytest.approx(r0)


@pytest.mark.parametrize(
    ("text", "means"),
    [
        ("F = (2 + x)*S*I; S' = I - F; I' = laplace(I)/10 + F - I", [0, 1 - np.log(1.5)]),
        ("F = (0.5 + x)*S*I/(S + I); S' = laplace(S)/10 + I - F; I' = F - I", [0, 1 / 9]),
    ],
)
def test_a_state_that_does_not_diffuse_adds_no_arbitrary_steady_states(model, text, means):
    found = model(f"space: x in [0, 1]; infected: I; {text}; S(0) = 0.9; I(0) = 0.1").equilibria()
    assert [e.state["I"] for e in found] == pytest.approx(means, rel=1e-4)


@pytest.mark.parametrize(
    ("leaving", "status"),
    [
        ("integral(exp(-1.1*s)*F(t - s), s, 0, inf)", "holds"),
        ("integral(exp(-1.1*s)*F(t - s), s, 0, inf)/2 + exp(-0.3)*F(t - 3)/2", "holds"),
        ("integral(exp(-1.05*s)*F(t - s), s, 0, inf)", "fails"),  # some leave who have died
    ],
)
def test_those_who_leave_a_stage_are_no_negative_coupling(model, leaving, status):
    found = model(f"infected: I; F = 2*S*I; S' = 0.1 - F - 0.1*S; I' = F - ({leaving}) - 0.1*I").threshold()
    assert found.assumptions[0].status == status


def test_a_pool_written_out_under_an_integral_leaves_a_stage(model):
    left = "integral(exp(-1.1*s)*b*(1 - I(t - s) - R(t - s))*I(t - s), s, 0, inf)"
    text = f"infected: I; I' = b*(1 - I - R)*I - {left} - I/10; R' = {left} - R/10; b = 2"
    assert model(text).threshold().value == pytest.approx(2 / 1.1)


def test_no_closed_form_divides_by_a_rate_that_is_set_to_zero(model):
    text = "infected: I; I' = b*(1 - I)*integral(exp(-u*s)*I(t - s), s, 0, 2) - I; b = 1; u = 0"
    formula = model(text).analyze(checks=False).formulas.r0_formula
    assert formula.subs({"b": 1, "u": 0}).doit() == 2


def test_a_survival_that_does_not_fade_gives_no_formula(model):
    """It would be b/g, and not b*(1 - exp(-g))/g."""
    text = "age: a in [0, inf]; structured: i; infected: i; F = S*integral(b*exp(-s)*i(s), s); i(a=0) = F"
    found = model(f"{text}; S' = 1 - F - S; i' = -g*exp(-a)*i; b = 5; g = 0.4").analyze(checks=False)
    assert found.formulas.r0_formula is None


def test_progress_that_is_the_complement_of_staying_is_a_transition(model):
    steps = "E(t+1) = S*(1 - exp(-I))/2 + p*G*E; I(t+1) = p*(1 - G)*E + I/2; G = 1/(2 + I); p = 0.8"
    found = model(f"infected: E, I; S(t+1) = 1 + S*exp(-I)/2; {steps}").threshold()
    assert found.value == pytest.approx(2 * 0.4 / 0.6)


def test_a_formula_is_doubted_where_its_number_is_refused(model):
    found = model("infected: I; I(t+1) = p*I + b*I*(1 - I) - p*b*I(t - 1)*(1 - I(t - 1)); b = 2; p = 0.5")
    assert any("R0 is refused" in note for note in found.analyze(checks=False).notes)


def test_a_heavy_tail_of_survival_does_not_overflow_a_transform(model):
    text = "age: a in [0, inf]; structured: i; infected: i; F = S*integral(5*exp(-s)*i(s), s); i(a=0) = F"
    found = model(f"{text}; S' = 0.1 - F - 0.1*S; i' = -3*i/(1 + a)").analyze()
    assert sum("characteristic equation" in check.name and check.passed for check in found.checks) == 2


WINDOW = "infected: I; I' = b*(1 - I)*integral(exp(-u*s)*I(t - s), s, 0, h) - I; b = 1; u = 1; h = 2"
LATE = "infected: I; I' = b*(1 - I)*integral(if(s > h, s*exp(-s), 0)*I(t - s), s, 0, inf) - I; b = 1; h = 2"


@pytest.mark.parametrize(
    ("text", "true", "false"),
    [
        (WINDOW, "R0 == b*(1 - exp(-u*h))/u", "R0 == b/u"),
        (WINDOW, "b < u => stable(dfe)", "b > u => unstable(dfe)"),
        (WINDOW.replace("u = 1", "u = 0"), "u == 0 => R0 == b*h", "R0 < b*h"),
        (WINDOW.replace("s, 0, h", "s, 1, h"), "R0 == b*(exp(-u) - exp(-u*h))/u", "R0 > 0"),
        (WINDOW.replace("-u*s", "-(u + b)*s"), "R0*(u + b) == b*(1 - exp(-(u + b)*h))", "R0 == b/(u + b)"),
        (LATE, "R0 == b*(1 + h)*exp(-h)", "R0 == b*(1 - (1 + h)*exp(-h))"),
        ("order: a; infected: I; I' = b*(1 - I)*I - I; a = 0.9; b = 2", "a*R0 == a*b", "a*R0 == b"),
    ],
)
def test_a_claim_may_name_a_parameter_that_the_ordinary_model_lacks(model, text, true, false):
    assert proof(model(text), true).verdict == "proved"
    with pytest.raises(NotApplicable, match="not settled"):
        proof(model(text), false)


GAUSSIAN = "F = b*S*integral(exp(-s^2)*I(t - s), s, 0, inf); S' = pi - F - S; I' = F - I"
UNEVEN = "space: x in [0, 1]; F = b*S*I/(1 + x^2); S' = laplace(S) + pi - F - S; I' = laplace(I) + F - I"


@pytest.mark.parametrize(
    ("text", "false"),
    [(GAUSSIAN, "b*pi*sqrt(pi) < 2 => stable(dfe)"), (UNEVEN, "b*pi^2 > 4 => unstable(dfe)")],
)
def test_a_parameter_named_pi_is_not_the_number_in_a_closed_form(model, text, false):
    with pytest.raises(NotApplicable, match="not settled"):
        proof(model(f"infected: I; {text}; b = 1; pi = 1"), false)


@pytest.mark.parametrize(
    ("text", "true", "false"),
    [
        (WINDOW, "h >= 0 and R0 < 1 => stable(dfe)", "h >= 0 => R0 > 0"),
        (WINDOW, "0 == h => R0 >= 0", "0 == h => R0 > 0"),
        (WINDOW, "h > 1 => R0 > 0", "h == 0 or h > 1 => R0 > 0"),
        (f"{WINDOW}; assume h >= 0", "R0 >= 0", "R0 > 0"),
        (WINDOW.replace("exp(-u*s)", "(1 + u*exp(s))"), "u >= 0 => R0 > 0", "u < 0 => R0 > 0"),
    ],
)
def test_an_integral_has_the_sign_that_the_hypotheses_leave_it(model, text, true, false):
    assert proof(model(text), true).verdict == "proved"
    with pytest.raises(NotApplicable, match="not settled"):
        proof(model(text), false)


LETHAL = (
    "infected: I; F = b*S*integral(exp(-u*s)*I(t - s), s, 0, h); S' = 1 - F - S; I' = F - (1 + d)*I"
    "; b = 3; u = 1; h = 2; d = 1"
)
FADING = (
    "infected: I; I' = b*(1 - I)*integral(k*exp(-(k + u)*s)*I(t - s), s, 0, inf) - I; b = 2; k = 1; u = 1"
)


@pytest.mark.parametrize("zeros", ["d == u == 0", "d*u == 0", "(d == 0 or u > 1)"])
def test_a_hypothesis_on_a_kernel_keeps_the_zero_that_it_allows(model, zeros):
    assert proof(model(LETHAL), f"{zeros} and R0 > 1 => endemic.S + endemic.I <= 1").verdict == "proved"
    with pytest.raises(NotApplicable, match="not settled"):
        proof(model(LETHAL), f"{zeros} and R0 > 1 => endemic.S + endemic.I < 1")


@pytest.mark.parametrize(
    ("text", "true", "false"),
    [
        (FADING, "u >= 0 => R0 == b*k/(k + u)", "u >= 0 => R0 < b"),
        (FADING.replace("(k + u)", "k").removesuffix("; u = 1"), "R0 == b", "k >= 0 => R0 == b"),
        (WINDOW.replace("exp(-u*s)", "u*s^(u - 1)/h^u"), "R0 == b", "u >= 0 => R0 > 0"),
    ],
)
def test_a_closed_form_must_hold_wherever_the_hypotheses_do(model, text, true, false):
    assert proof(model(text), true).verdict == "proved"
    with pytest.raises(NotApplicable, match="not settled"):
        proof(model(text), false)


@pytest.mark.parametrize(
    "text",
    [
        "infected: I; I' = b*(1 - I)*integral(exp(-u*s)/(1 + s)*I(t - s), s, 0, inf) - I",
        "infected: I; I' = b*(1 - I)*integral(I(t - s)/sqrt(1 + s^2), s, 0, u) - I",
        "space: x in [0, 1]; infected: I; I' = laplace(I) + b*exp(-u*x^2)*(1 - I)*I - I",
    ],
)
def test_a_closed_form_that_claims_cannot_write_is_not_used(model, text):
    found = model(f"{text}; b = 1; u = 1")
    assert proof(found, "R0 < 1 => stable(dfe)").verdict == "proved"
    with pytest.raises(NotApplicable, match="not settled"):
        proof(found, "R0 < b*u/10")


@pytest.mark.parametrize(
    ("order", "inside", "outside"),
    [
        ("q", "q == 1", "q == 1.5"),
        ("q", "q > 0.5", "q == 0"),
        ("2*q", "q < 0.5", "q < 1"),
        ("1 - q", "q < 1", "q < 0"),
        ("q", "2*q > 1", "2*q > 3"),
        ("q", "(q == 0.5 or q == 1)", "(q < 1 or q == 1.5)"),
        ("q", "(not q >= 1)", "(not q <= 1)"),
        ("q", "q != 0.5 and 2*q <= 2", "2*q < 3"),
        ("q", "b < q <= 1", "q > 1 + b"),
        ("q", "q <= 1 and (q > 0.5 or b < 0.5)", "(q > 1.5 or b < 0.5)"),
        ("q", "b^q < 1", "2^q > 3"),
        ("1 - q", "0 < 1 - q <= 1 and q > b", "q > 1 + b"),
    ],
)
def test_no_proof_for_an_order_outside_the_class(model, order, inside, outside):
    found = model(f"order: {order}; infected: I; I' = b*(1 - I)*I - I; b = 2; q = 0.4")
    assert proof(found, f"{inside} and R0 < 1 => stable(dfe)").verdict == "proved"
    with pytest.raises(NotApplicable, match="the order"):
        proof(found, f"{outside} and R0 < 1 => stable(dfe)")


@pytest.mark.parametrize("line", ["2*q > 3", "q > 1 + b", "q < 1 or q == 1.5"])
def test_no_proof_for_an_order_that_is_assumed_outside_the_class(model, line):
    found = model(f"order: q; infected: I; I' = b*(1 - I)*I - I; assume {line}")
    with pytest.raises(NotApplicable, match="the order"):
        proof(found, "R0 < 1 => stable(dfe)")


@pytest.mark.parametrize(
    ("name", "true", "open_at_one"),
    [
        ("seasons", "stable(dfe) => R0 <= 1", "stable(dfe) => R0 < 1"),
        ("seasons", "R0 < 1 => not unstable(dfe)", "R0 <= 1 => not unstable(dfe)"),
        ("seasons", "not stable(dfe) => R0 >= 1", "not stable(dfe) => R0 > 1"),
        ("habitat", "R0 > 1 => not stable(dfe)", "R0 >= 1 => not stable(dfe)"),
        ("habitat", "unstable(dfe) => R0 >= 1", "unstable(dfe) => R0 > 1"),
    ],
)
def test_stability_is_left_open_where_r0_is_one(model, name, true, open_at_one):
    """There the disease-free state is stable for a small r, and unstable for a large one."""
    found = model(f"{TREATED[name]}; T = -r*I^2*(1 - I){VALUES}")
    assert proof(found, true).verdict == "proved"
    with pytest.raises(NotApplicable, match="not settled"):
        proof(found, open_at_one)


def test_a_rate_that_cancels_from_the_mass_of_its_kernel(model):
    memory = "integral(k*exp(-k*s)*I(t - s), s, 0, inf)"
    found = model(f"infected: I; I' = b*(1 - I)*{memory} - I; b = 2; k = 1")
    assert proof(found, "R0 < 1 => stable(dfe)").verdict == "proved"
    late_loss = model(f"infected: I; I' = b*(1 - I)*I - {memory}; b = 2; k = 1")
    with pytest.raises(NotApplicable, match="not settled"):
        proof(late_loss, "b < 1 => stable(dfe)")
