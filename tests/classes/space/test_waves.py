import json
import tracemalloc

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq, minimize_scalar

import epistab
from epistab.classes.space.numeric import bounds, fronts
from epistab.classes.space.numeric.waves import Waves
from epistab.classes.space.verification import wave as checking
from epistab.verification.claims import declared_ranges


def test_the_protection_phase(run, tmp_path):
    status, out, _ = run("wave", "protection_wave", "--json", *(f"-ow.{e}" for e in ("html", "tex", "csv")))
    data = json.loads(out)
    assert (status, data["kind"], data["minimal_speed"]["value"]) == (0, "pulled", pytest.approx(2))
    assert (
        sp.simplify(
            epistab.load("protection_wave").expression(
                f"{data['minimal_speed']['formula']} - 2*sqrt(d_I*(beta*S0 - mu))"
            )
        )
        == 0
    )
    assert abs(data["simulated_speed"] - 2) < data["simulated_speed_error"] < 0.01
    assert data["behind"]["S"] == pytest.approx(0.286, abs=1e-3)
    assert data["profile"]["monotone"] == {"S": True, "I": False, "u": True}
    assert (tmp_path / "w.html").read_text(encoding="utf-8").count("<figure") == 6
    assert r"\mathcal{R}_0 - 1" in (tmp_path / "w.tex").read_text(encoding="utf-8")


def test_a_long_protection_makes_the_susceptibles_dip():
    profile = Waves(epistab.load("protection_wave").with_values(tau=10)).profile(None)
    assert (profile.behind["S"], profile.least["S"]) == pytest.approx((0.467, 0.414), abs=1e-3)
    assert not profile.monotone["S"]


def test_fishers_exact_wave(model):
    profile = Waves(model("space: x; u' = laplace(u) + u*(1 - u)")).profile(5 / 6**0.5)
    u = profile.states["u"]
    middle = np.argmin(np.abs(u - 0.5))
    shift = profile.z[middle] + 6**0.5 * np.log(u[middle] ** -0.5 - 1)
    assert np.abs(u - (1 + np.exp((shift - profile.z) / 6**0.5)) ** -2).max() < 1e-7


@pytest.mark.parametrize(
    ("reaction", "kind", "speed"),
    [
        ("1 + 4*u", "pushed", 3 / 2**0.5),
        ("1 + 2.5*u", "pushed", 1.25**0.5 + 0.8**0.5),
        ("1 + u", "pulled", 2),
        ("u - 0.25", "bistable", 0.5 / 2**0.5),
        ("u - 0.7", "bistable", -0.4 / 2**0.5),
    ],
)
def test_cubic_fronts_have_their_exact_speeds(model, reaction, kind, speed):
    found = model(f"space: x; u' = laplace(u) + u*(1 - u)*({reaction})").wave()
    assert (found.kind, found.passed) == (kind, True)
    assert found.profile.speed == pytest.approx(speed, 1e-8)
    assert found.simulated_speed == pytest.approx(speed, 1e-3)
    assert ("faster than the linear speed" in " ".join(str(found).split())) == (kind == "pushed")


def test_delayed_nonlocal_infection():
    def growth(decay):
        return brentq(lambda z: z - decay**2 + 1 - 3 * np.exp(decay**2 / 2 - z), -1, 99)

    expected = minimize_scalar(lambda decay: growth(decay) / decay, bounds=(0.1, 3), method="bounded").fun
    found = epistab.load("nonlocal_sir").wave()
    assert found.linear_speed == pytest.approx(expected, 1e-9)
    assert found.formulas.minimal_speed is None
    assert found.passed and len(found.checks) == 3


def test_a_class_that_only_receives_infection_does_not_set_the_speed(model):
    subject = model(
        "space: x; infected: E, I, H; dfe: S = 1; S' = -3*S*I; E' = laplace(E) + 3*S*I - E;"
        "I' = laplace(I) + E - I; H' = 50*laplace(H) + I - H"
    )
    edge = subject.analyze(checks=False).leading_edge
    assert edge.linear_speed == pytest.approx(2 * (3**0.5 - 1) ** 0.5)
    assert float(edge.formulas.minimal_speed) == pytest.approx(edge.linear_speed)


@pytest.mark.parametrize(
    ("values", "speed", "reason"),
    [
        ({"beta": 0.9}, None, "R0 = 0.9 is not above 1"),
        ({"beta": 1}, None, "R0 = 1 is"),
        ({}, 1.9, "below the linear speed 2 "),
    ],
)
def test_no_wave_comes_with_its_reason(values, speed, reason):
    found = epistab.load("diffusive_sir").with_values(values).wave(speed)
    assert reason in found.reason
    assert found.profile is None


def test_the_inequalities_fail_for_constants_that_are_too_small():
    edge = Waves(epistab.load("diffusive_sir")).edge
    found = bounds.bounding_solutions(edge, 2.5)
    rates, upper = (
        np.array([found.epsilon1, found.decay, found.decay + found.epsilon2]),
        np.array([[0, 0, 0], [0, 1, 0]]),
    )

    def holds(eta1, eta2):
        return bounds._Pair(edge, 2.5, rates, np.array([[-eta1, 0, 0], [0, 1, -eta2]]), upper).holds(
            np.ones(2), found.z
        )

    assert [
        holds(found.eta1, found.eta2),
        holds(found.eta1 / 9, found.eta2),
        holds(found.eta1, found.eta2 / 9),
    ] == [True, False, False]


def test_a_wrong_speed_fails_its_check(monkeypatch):
    fitted = fronts._fitted
    monkeypatch.setattr(fronts, "_fitted", lambda *given: 0.98 * fitted(*given))
    assert [c.name for c in checking.wave(epistab.load("fisher")).checks if not c.passed] == [
        "simulated speed against the linear speed"
    ]


def test_memory_does_not_grow_with_the_run():
    waves, peaks = Waves(epistab.load("fisher")), []
    grid = fronts.resolution(waves.edge, waves.scales)
    for duration in (300, 1500):
        tracemalloc.start()
        front = fronts.run_front(waves.edge, waves.scales, *grid, duration)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
    assert front.positions[-1] / 1500 == pytest.approx(waves.edge.speed, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["diffusive_sir", "protection_wave"])
def test_the_papers_claims_at_one_sample(paper, few_samples):
    for found in epistab.load(paper).verify():
        is_formula = found.name in ("R0 and c*", "lambda1 and lambda2", "u0", "chi has mass 1")
        expected = "proved" if is_formula else "refuted" if "as printed" in found.name else "supported"
        assert found.verdict == expected, found


def test_a_false_claim_about_waves_is_refuted(model, monkeypatch):
    monkeypatch.setattr(declared_ranges, "WANTED", 6)
    cubic = model("space: x; infected: u; u' = laplace(u) + u*(1 - u)*(1 + b*u); assume 0.1 <= b <= 5")
    assert cubic.verify("wave(linear_speed)")[0].counterexample["b"] > 2


def test_a_weakly_pushed_front_is_told_from_a_pulled_one(model):
    assert Waves(model("space: x; u' = laplace(u) + u*(1 - u)*(1 + 2.1*u)")).slowest.speed == pytest.approx(
        4.1 / 4.2**0.5, 1e-7
    )


def test_a_push_too_weak_to_be_seen_refutes_nothing(model, few_samples):
    cubic = model("space: x; u' = laplace(u) + u*(1 - u)*(1 + b*u); assume 2.015 <= b <= 2.025")
    assert cubic.verify("least_speed == (b + 2)/sqrt(2*b)")[0].verdict == "supported"


@pytest.mark.parametrize(
    ("equations", "speed", "peak"),  # by finite differences on a line of length 1,600
    [
        ("S' = 20*laplace(S) - 2*S*I; I' = laplace(I) + 2*S*I - I", 2, 0.0607),
        ("S' = 20*laplace(S) + (1 - S)/100 - S*I^2; I' = laplace(I) + S*I^2 - I/50", 0.33035, 1.1624),
    ],
)
def test_a_resource_that_diffuses_fast_is_followed_to_the_state_ahead(model, equations, speed, peak):
    found = Waves(model(f"space: x; infected: I; dfe: S = 1; {equations}")).profile(None)
    assert (found.speed, found.greatest["S"]) == pytest.approx((speed, 1), 1e-4)
    assert found.greatest["I"] == pytest.approx(peak, 2e-4)


def test_without_linear_growth_faster_waves_are_not_denied(model):
    found = model("space: x; u' = laplace(u) + u^2*(1 - u)").wave(2)
    assert (found.kind, found.reason) == ("pushed", None)
    assert found.simulated_speed == pytest.approx(0.5**0.5, 1e-3)


def test_immunity_ahead_counts(model):
    found = model(
        "space: x; infected: I; S' = -2*S*I; I' = laplace(I) + 2*S*I - I; R' = I; S(0) = 0.4; R(0) = 0.6"
    ).wave()
    assert (found.kind, found.r0) == ("none", pytest.approx(0.8))


def test_one_invader_that_feeds_another_can_outrun_both(model):
    edge = Waves(
        model("space: x; infected: u, v; v' = 4*laplace(v) + v*(1 - v)/10; u' = laplace(u)/10 + 2*u*(1 - u)")
    ).edge
    fed = Waves(
        model(
            "space: x; infected: u, v; v' = 4*laplace(v) + v*(1 - v)/10; u' = laplace(u)/10 + (2*u "
            "+ v)*(1 - u)"
        )
    ).edge
    decay = (1.9 / 3.9) ** 0.5
    assert (edge.speed, fed.speed) == pytest.approx((2 * 0.4**0.5, decay / 10 + 2 / decay))


def test_initial_values_choose_among_a_family_of_states_ahead(model):
    text = "space: x; u' = laplace(u) + u*(1 + m - u); m' = -u*m"
    found = model(text + "; m(0) = 3; u(0) = exp(-x^2)")
    edge = Waves(found).edge
    assert (edge.state.tolist(), edge.speed) == ([0, 3], pytest.approx(4))
    unknown = model(text).wave()
    assert unknown.kind == "undecided"
    assert "family of uniform states" in str(unknown.skipped)


@pytest.mark.parametrize(
    "start",
    [
        "v(0) = 0.667; u(0) = exp(-x^2)",
        "dfe: v = 2/3",
        "v(0) = 0.6 + cos(x)/100; u(0) = x^2*exp(-x^2)",
        "v(0) = exp(x)/(1 + exp(x)); u(0) = 1/(1 + exp(x))",
    ],
)
def test_the_file_says_who_invades(model, start):
    text = "space: x; u' = laplace(u) + u*(1 - u - v/2); v' = 4*laplace(v) + v*(2 - 3*v - u/2); "
    waves = Waves(model(text + start))
    assert waves.edge.speed == pytest.approx(2 * np.sqrt(2 / 3))
    assert not waves.other_states


@pytest.mark.parametrize("infected", ["", "infected: v;"])
def test_two_stable_states_ahead_are_both_named(model, infected):
    text = f"space: x; {infected} u' = (1 - u)*(2 - u)*(5 - u) - u*v; v' = laplace(v) + v*(u - 3/4); "
    notes = model(text).analyze(checks=False).notes
    assert any("meet u = 5, but may also meet u = 1" in note for note in notes)
    with pytest.raises(epistab.NotApplicable, match="another stable state"):
        Waves(model(text)).why_none(2)  # the other state has a wave of that speed
    low = Waves(model(text + ("dfe: u = 1" if infected else "u(0) = 1.9; v(0) = exp(-x^2)")))
    assert low.edge.speed == pytest.approx(1) and not low.other_states


def test_a_delay_that_drops_out_of_the_linearisation_leaves_its_root(model):
    empty = model("space: x; u' = laplace(u) + 1.6*u*(1 - u(t - 1))").equilibria()[0]
    assert empty.rightmost == pytest.approx(1.6)


@pytest.mark.parametrize(
    "text",
    [
        "S' = laplace(S) - S*I; S(0) = 2*exp(x)/(1 + exp(x)); I(0) = 0.1/(1 + exp(x))",
        "S' = S*(1 - S - 2*U) - S*I; U' = U*(1 - U/K - 2*S); K = 1; U(0) = 1; I(0) = exp(-x^2)",
        "S' = S*(1 - S - U/2) - S*I; U' = U*(1 - U - S/2); S(0) = 0.9; I(0) = exp(-x^2)",
        "S' = S*(1 - S - U/2) - S*I; U' = U*(1 - U - S/2); S(0) = 1 + cos(x)/9; I(0) = exp(-x^2)",
        "S' = S*(S - 0.3)*(1 - S) - S*I; S(0) = 0.1; I(0) = exp(-x^2)",
    ],
)
def test_no_other_state_is_taken_for_the_one_far_away(model, text):
    found = model("space: x; infected: I; I' = laplace(I) + S*I - I/2; " + text)
    for result in (found.threshold, lambda: Waves(found).edge):
        with pytest.raises(epistab.EpistabError, match="'dfe:"):
            result()


@pytest.mark.parametrize("infected", ["", "infected: I;"])
def test_an_initial_value_without_a_number_is_passed_over(model, infected):
    found = model(f"space: x; {infected} S' = 1 - S - 2*S*I; I' = laplace(I) + 2*S*I - I; S(0) = S0")
    assert Waves(found).edge.speed == pytest.approx(2)
