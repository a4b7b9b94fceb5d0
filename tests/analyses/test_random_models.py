"""Random compartmental models against plain NumPy and SciPy, which are given the rates and not the text."""

import numpy as np
import pytest
from scipy.optimize import fsolve

import epistab


def random_model(seed):
    """Susceptibles 0 and 1, then some infected states, then one recovered state."""
    sample = np.random.default_rng(seed)
    sick = list(range(2, 2 + sample.integers(1, 4)))
    size, last, standard, values = len(sick) + 3, sick[-1] + 1, sample.random() < 0.5, {}

    def rate(low, high):
        values[f"p{len(values)}"] = value = float(f"{10 ** sample.uniform(low, high):.3g}")
        return f"p{len(values) - 1}", value

    moves = [(a, a + 1) for a in sick] + [(0, 1)]
    moves += [
        pair
        for pair in [(1, 0), (last, 0), (last, 1), (sick[-1], sick[0]), (sick[0], last)]
        if sample.random() < 0.4
    ]
    (mu_name, mu), (birth_name, birth) = rate(-3, -1), rate(-2, 1)
    lines, linear = (
        [f"-> x0: {birth_name}", *(f"x{a} -> : {mu_name}*x{a}" for a in range(size))],
        -mu * np.eye(size),
    )
    for a, b in dict.fromkeys(pair for pair in moves if pair[0] != pair[1]):
        name, value = rate(-2, 0.5)
        lines.append(f"x{a} -> x{b}: {name}*x{a}")
        linear[a, a] -= value
        linear[b, a] += value
    betas = [rate(-0.7, 1) for _ in sick]
    total = " + ".join(f"x{a}" for a in range(size))
    force = " + ".join(f"{name}*x{a}" for (name, _), a in zip(betas, sick, strict=True))
    (leak_name, leak), second = rate(-1, 0.5), sample.choice(sick)
    lines += [
        f"force = ({force})/({total if standard else 1})",
        "x0 -> x2: force*x0",
        f"x1 -> x{second}: {leak_name}*force*x1",
    ]
    lines += [
        "infected: " + ", ".join(f"x{a}" for a in sick),
        *(f"{name} = {value}" for name, value in values.items()),
    ]

    def infections(x):
        pressure = np.array([value for _, value in betas]) @ x[sick] / (x.sum() if standard else 1)
        return pressure * (
            x[0] * (np.eye(size)[2] - np.eye(size)[0])
            + leak * x[1] * (np.eye(size)[second] - np.eye(size)[1])
        )

    return (
        epistab.parse("\n".join(lines)),
        lambda x: birth * np.eye(size)[0] + linear @ x + infections(x),
        infections,
        linear,
        sick,
    )


def complex_step(f, x):
    return np.array([f(x + 1e-30j * unit).imag * 1e30 for unit in np.eye(len(x))]).T


@pytest.mark.parametrize("seed", range(24))
def test_against_numpy(seed):
    model, f, infections, linear, sick = random_model(seed)
    analysis, size = model.analyze(), len(linear)
    assert analysis.passed and analysis.equilibria.complete, [c for c in analysis.checks if not c.passed]
    rest = np.linalg.solve(-linear, f(np.zeros(size) + 1e-300 * np.eye(size)[0]))
    F, V = complex_step(infections, rest)[np.ix_(sick, sick)], -linear[np.ix_(sick, sick)]
    r0 = np.abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max()
    assert (analysis.r0, analysis.formulas.r0.value) == pytest.approx((r0, r0), rel=1e-9)
    listed = [np.array([e.state[f"x{a}"] for a in range(size)]) for e in analysis.equilibria]
    for point, equilibrium in zip(listed, analysis.equilibria, strict=True):
        roots = np.linalg.eigvals(complex_step(f, point))
        assert np.abs(f(point)).max() < 1e-11 * point.max()
        assert equilibrium.unstable_roots == (roots.real > 0).sum()
        assert equilibrium.rightmost.real == pytest.approx(roots.real.max(), rel=1e-5)
    for start in np.random.default_rng(seed).random((15, size)) * rest.sum():
        point, _, status, _ = fsolve(f, start, full_output=True, xtol=1e-12)
        if status == 1 and point.min() > 0 and np.abs(f(point)).max() < 1e-10:
            assert any(np.allclose(point, other, rtol=1e-5, atol=1e-8 * rest.sum()) for other in listed)
