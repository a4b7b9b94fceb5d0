import json

import numpy as np
import pytest

import epistab
from epistab.numeric.continuation import normal_forms
from epistab.verification.checks import bifurcation_checks

PLANE = "real: x, y, p; p = 0; "


def listed(found):
    return [(point.type, pytest.approx(point.value, abs=1e-9)) for point in found.points]


def test_saturated_treatment(run, tmp_path):
    status, out, _ = run(
        "bifurcate",
        "saturated_treatment",
        "--vary",
        "beta=0.05:0.4",
        "--json",
        "--r0-axis",
        "-od.html",
        "-od.csv",
    )
    data = json.loads(out)
    assert [(p["type"], p["value"], p["direction"]) for p in data["points"]] == [
        ("fold", pytest.approx(0.1272337811), "forward"),
        ("transcritical", pytest.approx(0.13), "backward"),
        ("hopf", pytest.approx(0.156060379), "backward"),
    ]
    assert (status, len(data["checks"]), data["points"][1]["r0"]) == (0, 9, pytest.approx(1))
    assert data["branches"][1]["ends"] == ["it leaves the domain", "it reaches the end of the range"]
    assert (tmp_path / "d.html").read_text(encoding="utf-8").count("<figure") == 3
    assert "cycle, greatest" in (tmp_path / "d.csv").read_text()


def test_the_pertussis_fold_is_the_larger_root_of_g():
    pertussis = epistab.load("pertussis").with_values(nu=0, beta1=12)
    root = (
        epistab.endemic_polynomial(pertussis.substitute(nu=0))
        .discriminant("beta2")
        .roots[-1]
        .xreplace(pertussis.values)
    )
    found = pertussis.bifurcate({"beta2": (10, 80)})
    assert listed(found) == [("fold", float(root))]
    assert found.passed and float(root) == pytest.approx(41.3557169839)


@pytest.mark.parametrize(
    ("rate", "kind", "coefficient", "direction"),
    [
        ("p - 0.3 + 1.7*u^2", "fold", 1.7, "backward"),
        ("(p - 0.3)*u - 0.6*u^2", "transcritical", -0.6, "forward"),
        ("(p - 0.3)*u - 2.5*u^3", "pitchfork", -2.5, "forward"),
        ("(p - 0.3)*u + u^3 + u*y", "pitchfork", 1 + 0.5, "backward"),
        ("(p - 0.3)*u + sin(u) - u", "pitchfork", -1 / 6, "forward"),
    ],
)
def test_planted_steady_bifurcations_give_back_their_coefficients(model, rate, kind, coefficient, direction):
    shift = "0.2" if kind == "fold" else "p^2/2"
    found = model(PLANE + f"u = x - {shift}; x' = {rate}; y' = u^2 - 2*y").bifurcate({"p": (-0.2, 0.6)})
    (point,) = found.points
    assert (point.type, point.direction, found.passed) == (kind, direction, True)
    assert (point.value, point.coefficient) == pytest.approx((0.3, coefficient), 1e-8)
    assert len(found.branches) == 1 + (kind != "fold")


@pytest.mark.parametrize("a", [-0.7, 0.4])
def test_a_planted_hopf_point_gives_back_l1_and_its_cycles(model, a):
    found = model(
        PLANE + f"r = x^2 + y^2; x' = p*x - 3*y + ({a}*x - y)*r; y' = 3*x + p*y + ({a}*y + x)*r"
    ).bifurcate({"p": (-0.5, 0.5)})
    (point,), (cycles,) = found.points, found.cycles
    assert (point.value, point.omega, point.l1) == pytest.approx((0, 3, 2 * a / 3), abs=1e-9)
    assert cycles.greatest["x"] == pytest.approx(np.sqrt(-cycles.values / a), 1e-3)
    assert cycles.periods == pytest.approx(2 * np.pi / (3 - cycles.values / a), 1e-6)
    assert cycles.multipliers == pytest.approx(np.exp(-2 * cycles.values * cycles.periods), 1e-4)
    assert (abs(cycles.values[-1]), found.passed, len(found.checks)) == (pytest.approx(0.5), True, 4)


def test_wrights_equation_has_its_known_coefficient(model):
    found = model("real: x; x' = -p*x(t - 1)*(1 + x)").bifurcate({"p": (1, 2)})
    (point,) = (own for own in found.points if own.type == "hopf")
    expected = np.pi / 2 * (2 - 3 * np.pi) / (10 * (1 + np.pi**2 / 4))
    assert (point.value, point.l1 * point.omega) == pytest.approx((np.pi / 2, expected), 1e-8)
    assert found.passed


def test_a_nonlinear_mean_over_delays_is_checked_by_simulation(model):
    found = model("x' = p*uniform_delay(1/(1 + x^6), 1, 2) - x").bifurcate({"p": (1, 3)})
    assert found.passed and any("amplitude" in check.name for check in found.checks)


def test_a_wrong_l1_fails_its_check(monkeypatch):
    right = normal_forms.hopf_coefficient
    monkeypatch.setattr(
        bifurcation_checks, "hopf_coefficient", lambda *given: (1.3 * (own := right(*given))[0], *own[1:])
    )
    found = epistab.load("rosenzweig_macarthur").bifurcate({"K": (0.1, 20)})
    assert ["amplitude" in check.name for check in found.checks if not check.passed] == [True]


def test_close_points_are_both_found_and_a_neutral_saddle_is_none(model):
    hopfs = model(PLANE + "m = 1e-10 - (p - 0.123)^2; x' = m*x - y - x^3; y' = x + m*y").bifurcate(
        {"p": (-1, 1)}, checks=False
    )
    assert listed(hopfs) == [("hopf", 0.12299), ("hopf", 0.12301)]
    folds = model("real: x, p; x' = p + 1.003*tanh(x) - x").bifurcate({"p": (-1, 1)}, checks=False)
    assert [point.type for point in folds.points] == ["fold", "fold"]
    assert not model(PLANE + "x' = y; y' = x + p*y").bifurcate({"p": (-1, 1)}).points


def test_a_tiny_detached_branch_is_found_from_the_discriminant(model):
    found = model("x' = (3 - x)*((x - 1)^2 + (p - 0.7)^2 - 1e-8)").bifurcate({"p": (0.1, 2)}, checks=False)
    assert listed(found) == [("fold", 0.6999), ("fold", 0.7001)]
    assert "it closes on itself" in {end for branch in found.branches for end in branch.ends}


def test_a_branch_that_stops_says_why(model):
    (branch,) = model("x' = 1 - (1 - p)*x").bifurcate({"p": (0.1, 2)}).branches
    assert (branch.ends[1], branch.values[-1]) == ("it grows without bound", pytest.approx(1, abs=1e-3))


def test_a_conserved_total_is_kept():
    found = epistab.load("sis").bifurcate({"beta": (0.05, 1)})
    assert listed(found) == [("transcritical", 0.2)]
    assert sum(found.branches[1].states.values()) == pytest.approx(1000)


@pytest.mark.parametrize(
    ("text", "kind", "place"),
    [
        ("x' = p - 0.1 + (q - 0.2)*x - x^3; y' = -y", "cusp", (0.1, 0.2)),
        ("x' = y; y' = p - 0.1 + (q - 0.2)*x + x^2 - x*y", "bogdanov-takens", (0.1, 0.2)),
        ("r = x^2 + y^2; g = p - 0.1 + (q - 0.2)*r - r^2; x' = g*x - y; y' = x + g*y", "bautin", (0.1, 0.2)),
    ],
)
def test_planted_points_of_codimension_two(model, text, kind, place):
    found = model(PLANE + "q = -0.3; " + text).bifurcate({"p": (-0.4, 0.5), "q": (-0.5, 0.6)}, checks=False)
    assert [(own.type, own.value, own.second_value) for own in found.plane_points] == [
        (kind, *(pytest.approx(v, abs=1e-7) for v in place))
    ]


def test_the_curves_of_saturated_treatment_meet_where_the_formula_says():
    subject = epistab.load("saturated_treatment")
    found = subject.bifurcate({"beta": (0.05, 0.4), "k": (0.1, 6)}, checks=False)
    turnover = next(point for point in found.plane_points if point.type == "turnover")
    assert sorted(curve.type for curve in found.curves) == ["fold", "hopf", "transcritical"]
    assert turnover.second_value == pytest.approx(
        float(epistab.bifurcation_direction(subject).backward_if.rhs.xreplace(subject.values))
    )


def test_a_hopf_curve_with_a_delay():
    (curve,) = epistab.load("hutchinson").bifurcate({"tau": (0.5, 2), "r": (0.5, 2)}, checks=False).curves
    assert curve.values * curve.second_values == pytest.approx(np.pi / 2)


def test_an_age_structured_fold(model):
    subject = model(
        "age: a in [0, 5]; infected: i; L = b*integral(i(s), s)/5; i' = L*(1 + 4*L)*(1 - i) - i; b = 1"
    )
    found = subject.bifurcate({"b": (0.3, 2)})
    fold, threshold = found.points
    assert (fold.type, threshold.direction, threshold.value) == (
        "fold",
        "backward",
        pytest.approx(5 / (4 + np.exp(-5))),
    )
    assert [
        len(subject.with_values(b=fold.value * factor).equilibria()) for factor in (1 - 1e-6, 1 + 1e-6)
    ] == [1, 3]
    assert set(found.branches[1].stability) == {"stable", "unstable"}


def test_the_basins_of_two_competitors_part_at_the_diagonal(model):
    found = model("x' = x*(1 - x - 2*y); y' = y*(1 - y - 2*x)").portrait()
    winners = np.array([e.state["x"] > e.state["y"] for e in found.equilibria])[found.basins]
    off = found.x[None] != found.y[:, None]
    assert (found.basins[off] >= 0).all() and (winners == (found.x[None] > found.y[:, None]))[off].all()
    assert all(np.allclose(*path, atol=1e-3) for path in found.separatrices)


@pytest.mark.parametrize("verb", ["bifurcate", "sweep"])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("beta=1:1", "is empty"),
        ("beta=2:1", "is reversed"),
        ("bta=1:2", "Did you mean 'beta'"),
        ("beta=1", "--vary needs"),
        ("I=1:2", "is a state"),
    ],
)
def test_bad_ranges(run, verb, given, message):
    status, _, error = run(verb, "sir", "--vary", given)
    assert status == 2 and message in error


RUAN = "infected: I; I' = I^2*(A - I - R)/(1 + I^2/5) - 3*I; R' = 4*I - R"
BRUSSELATOR = "u' = a - (b + 1)*u + u^2*v; v' = b*u - u^2*v; a = 1; b = 1"


def located(found):
    return [(point.type, pytest.approx(point.value, rel=1e-8)) for point in found.points]


def test_a_closed_population_keeps_its_disease_free_branch():
    found = epistab.load("sirs").bifurcate({"beta": (0.01, 1)})
    assert located(found) == [("transcritical", 0.1)]
    assert sorted(branch.kind for branch in found.branches) == ["disease-free", "endemic"]


def test_a_state_of_second_order_is_not_held_at_zero():
    pertussis = epistab.load("pertussis").substitute(nu=0).with_values(beta2=50)
    found = pertussis.bifurcate({"beta1": (3, 20)}, checks=False)
    assert ([point.type for point in found.points], len(found.branches)) == (["fold", "transcritical"], 2)


@pytest.mark.parametrize("ends", [(1, 1000), (0, 1e5)])
def test_a_wide_range_keeps_a_small_fold(model, ends):
    found = model(RUAN).bifurcate({"A": ends}, checks=False)
    assert [point.value for point in found.points if point.type == "fold"] == pytest.approx([2 * 16.8**0.5])


@pytest.mark.parametrize("ends", [(0, 2), (2, 3)])
def test_a_point_at_an_end_of_the_range(model, ends):
    assert located(model(BRUSSELATOR).bifurcate({"b": ends})) == [("hopf", 2)]


def test_a_canard_explosion_is_no_homoclinic_orbit(model):
    found = model("real: v, w; v' = v - v^3/3 - w + J; w' = 0.08*(v + 0.7 - 0.8*w)").bifurcate({"J": (0, 2)})
    (cycles,) = found.cycles
    assert "stable" in cycles.stability
    assert "another Hopf" in cycles.end


def test_cycles_with_negative_states_are_marked(model):
    text = "infected: I; S' = 0.1 - 2*S*I - 0.1*S; I' = 2*exp(-tau/10)*S(t - tau)*I(t - tau) - I/2"
    found = model(text).bifurcate({"tau": (0, 20)}, checks=False)
    assert [(p.type, p.inside) for p in found.points] == [
        ("hopf", False),
        ("hopf", False),
        ("transcritical", True),
    ]


def test_folds_without_end_stop_with_a_reason(model):
    found = model("real: x; x' = w - sin(x)").bifurcate({"w": (-2, 2)}, checks=False)
    assert {round(point.value, 8) for point in found.points} == {-1, 1}
    assert "turned back" in found.branches[0].ends[0]


def test_a_fast_contraction_keeps_long_cycles_stable(model):
    """The loop between the saddles at S = 800 and S = 50000 attracts, by the ratio of their rates."""
    text = "S' = S*(1 - S/50000)*(S/800 - 1)/200 - b*I*S; I' = b*I*S - 0.00074*I"
    (cycles,) = model(text).bifurcate({"b": (1e-8, 1e-6)}, checks=False).cycles
    assert cycles.periods.max() > 5 * cycles.periods.min()
    assert set(cycles.stability) == {"stable"}
    (cycles,) = (
        model(text + "; H' = 30 - 6e-9*I*H - 4e-5*H").bifurcate({"b": (1e-8, 1e-6)}, checks=False).cycles
    )
    assert set(cycles.stability) <= {"stable", "undecided"}


def test_two_close_hopf_points_raise_no_false_alarm(model):
    reactor = model("x' = -x + D*(1 - x)*exp(y); y' = -1.74*y + 7.06*D*(1 - x)*exp(y); D = 0.15")
    found = reactor.bifurcate({"D": (0.12, 0.17)})
    assert [p.value for p in found.points if p.type == "hopf"] == pytest.approx([0.1315512862, 0.1325023564])
    assert found.passed


@pytest.mark.parametrize(
    ("text", "ranges", "value"),
    [
        ("infected: I, J; I' = b*I*(1-I-J) - 0.3*I; J' = 0.7*J*(1-I-J) - 0.2*J; b = 1", (0.5, 3), 1.05),
        ("x' = x*(1 - x - b*y); y' = y*(1 - y - b*x); b = 0.5", (0.2, 2), 1),
    ],
)
def test_competitive_exclusion_has_no_direction_and_no_fold(model, text, ranges, value):
    found = model(text).bifurcate({"b": ranges})
    assert {(p.type, round(p.value, 9), p.direction) for p in found.points} == {
        ("transcritical", value, None)
    }
    assert "as a continuum of equilibria" in str(found)
