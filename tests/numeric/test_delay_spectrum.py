import numpy as np
import pytest
from scipy.special import wrightomega

import epistab
from epistab.numeric.spectra import delay_spectrum as module
from epistab.numeric.spectra.characteristic_matrix import CharacteristicMatrix


def lambert_roots(a, b, tau, line):
    """Of x' = a*x + b*x(t - tau). Wright's omega is W(exp(z)), and does not overflow."""
    reach = int(abs(b) * np.exp(-line * tau) * tau / 6) + 5
    roots = (
        a + wrightomega(np.log(complex(b * tau)) - a * tau + 2j * np.pi * np.arange(-reach, reach + 1)) / tau
    )
    return roots[roots.real > line]


def assert_same_roots(found, expected):
    assert len(found) == len(expected) > 0
    step = max(1, len(expected) // 200)
    assert max(np.abs(found - root).min() / (abs(root) + 1e-3) for root in expected[::step]) < 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_no_root_is_missed(seed):
    sample = np.random.default_rng(seed)
    for _ in range(40):
        tau, (a, b) = 10 ** sample.uniform(-2, 2), sample.choice([-1, 1], 2) * 10 ** sample.uniform(-3, 2, 2)
        found = module.delay_spectrum(CharacteristicMatrix(np.array([[[a]], [[b]]]), [(tau, tau)]))
        assert_same_roots(found.roots, lambert_roots(a, b, tau, found.line))


@pytest.mark.parametrize(
    ("a", "b", "tau"), [(-1e-3, -100, 100), (-100, 99, 100), (100, -100, 100), (-1e-3, -1e-3, 0.01)]
)
def test_the_corners_of_the_range(a, b, tau):
    found = module.delay_spectrum(CharacteristicMatrix(np.array([[[a]], [[b]]], float), [(tau, tau)]))
    assert_same_roots(found.roots, lambert_roots(a, b, tau, found.line))


@pytest.mark.parametrize("seed", range(10))
def test_a_system_that_is_diagonal_in_a_hidden_basis(seed):
    sample = np.random.default_rng(seed)
    a, b, delays = (
        -(10 ** sample.uniform(-2, 3, 3)),
        sample.uniform(-3, 3, 3),
        sample.choice([0.5, 3.0, 20.0], 3),
    )
    basis = sample.standard_normal((3, 3))
    diagonals = {0: a} | {tau: b * (delays == tau) for tau in set(delays)}
    found = epistab.characteristic_roots(
        {tau: basis @ np.diag(d) @ np.linalg.inv(basis) for tau, d in diagonals.items()}, -0.1
    )
    expected = np.concatenate([lambert_roots(*one, -0.1) for one in zip(a, b, delays, strict=True)])
    assert len(found) == len(expected) and all(np.abs(found - root).min() < 1e-7 for root in expected)


def test_multiple_roots():
    assert epistab.characteristic_roots({1: -1 / np.e}, -3) == pytest.approx([-1, -1], abs=1e-7)
    coupled = epistab.characteristic_roots({0: -np.eye(3), 5: 2 * (np.eye(3) - 1)}, 0.01)
    assert_same_roots(coupled, np.concatenate([lambert_roots(-1, b, 5, 0.01) for b in (2, 2, -4)]))
    triple = {0: [[0, 1], [-2, 2]], 1: [[0, 0], [2, 0]]}  # s^2 - 2s + 2 - 2exp(-s) = s^3/3 + ...
    assert epistab.characteristic_roots(triple, -0.5) == pytest.approx([0, 0, 0], abs=1e-4)


def test_a_uniform_window():
    roots = epistab.characteristic_roots({(0, 1): -(np.pi**2) / 2}, -0.5)
    assert roots == pytest.approx([1j * np.pi, -1j * np.pi])


def test_a_short_list_is_never_returned(monkeypatch, model):
    true = module._candidates
    monkeypatch.setattr(module, "_candidates", lambda *args: (found := true(*args))[found.imag < 1])
    with pytest.raises(epistab.NotApplicable, match="counts 28"):
        epistab.characteristic_roots({0: -1, 50: -2}, 0.0002)
    (found,) = model("real: x; x' = -x - 2*x(t - 50)").equilibria()
    assert found.stability == "undecided" and "could not all be located" in " ".join(str(found).split())


def test_too_many_roots_are_refused():
    with pytest.raises(epistab.NotApplicable, match="more than"):
        epistab.characteristic_roots({100: -1}, -1)


def test_zero_and_tiny_delays_give_the_ordinary_model():
    delayed = epistab.load("rotavirus")
    ordinary = epistab.from_sympy(
        dict(zip(delayed.states, delayed.rhs, strict=True)),
        values={p: v for p, v in delayed.values.items() if p.name != "tau"},
    )
    expected = ordinary.equilibria()[1].eigenvalues
    assert delayed.with_values(tau=0).equilibria()[1].eigenvalues == pytest.approx(expected, rel=1e-14)
    assert delayed.with_values(tau=1e-9).equilibria()[1].roots(right_of=-10) == pytest.approx(
        expected, rel=1e-7
    )


@pytest.mark.parametrize(
    ("tau", "verdict"), [("pi/2", "marginal"), ("1.570796326794", "stable"), ("1.570796326795", "unstable")]
)
def test_roots_near_the_axis(tau, verdict):
    assert epistab.load("hutchinson").with_values(tau=tau).equilibria()[1].stability == verdict


def test_a_total_that_includes_those_under_way(model):
    found = model(
        "infected: I; S' = -b*S*I + g*I(t - tau); I' = b*S*I - g*I; R' = g*I - g*I(t - tau);"
        "b = 0.6; g = 0.2; tau = 10; S(0) = 0.97; I(0) = 0.01; R(0) = 0.02"
    )
    endemic = found.equilibria()[1]
    assert endemic.stability == "stable" and endemic.state == pytest.approx(
        {"S": 1 / 3, "I": 2 / 9, "R": 4 / 9}
    )
    assert found.simulate(600)["I"][-1] == pytest.approx(
        2 / 9, rel=1e-6
    ) and found.threshold().value == pytest.approx(3)
