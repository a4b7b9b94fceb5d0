"""The two papers' claims evaluated by NumPy and SciPy alone, with their own parser and equations."""

import ast
import math
import re
from functools import cache, cached_property
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq

CATALOG = Path(__file__).parents[3] / "epistab" / "catalog"
GRID = np.logspace(-7, 6, 1500)


class Unknown(Exception):
    pass


class _Tolerant(ast.NodeTransformer):
    def visit_Compare(self, node):
        if not isinstance(node.ops[0], ast.Eq):
            return node
        return ast.Call(ast.Name("close", ast.Load()), [node.left, node.comparators[0]], [])


@cache
def _code(text):
    tree = _Tolerant().visit(ast.parse(text.replace("^", "**").strip(), mode="eval"))
    return compile(ast.fix_missing_locations(tree), "claim", "eval")


@cache
def read(paper):
    """The definitions and the claims of a paper, as text."""
    text = re.sub(r"\n +", " ", (CATALOG / f"{paper}.claims").read_text())
    return dict(re.findall(r"^(\w+) = (.*)", text, re.M)), dict(
        re.findall(r'^claim "(.*)": (.*)', text, re.M)
    )


def _zeros(function):
    signs = np.sign(function(GRID))
    return [brentq(function, *GRID[n : n + 2], xtol=1e-300) for n in np.flatnonzero(signs[1:] != signs[:-1])]


class Point(dict):
    def __init__(self, values):
        super().__init__(values, sqrt=math.sqrt, acos=math.acos, pi=math.pi)
        self["close"] = lambda a, b: math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-9)
        self.values, self.p = values, SimpleNamespace(**values)

    def __missing__(self, name):
        definitions = read(self.paper)[0]
        self[name] = self.value(definitions[name]) if name in definitions else getattr(self, name)
        return self[name]

    def value(self, text):
        return eval(_code(text), {}, self)

    @cached_property
    def dfe(self):
        return self.state(0)

    @cached_property
    def states(self):
        return [self.state(force) for force in _zeros(lambda force: self.gain(force) - 1)]

    @property
    def R0(self):
        return self.gain(0)

    def count(self, _):
        return len(self.states)

    def unstable(self, state):
        return not self.stable(state)


class Pertussis(Point):
    paper, endemic = "pertussis", None
    names = ("mu", "nu", "beta1", "beta2", "rho1", "rho2", "sigma1", "sigma2", "sigma3")

    def state(self, force):
        p = self.p
        s1 = p.mu / (p.mu + p.nu + force)
        r1, v = p.rho1 * force * s1 / (p.mu + p.rho1) / (p.mu + p.sigma1), p.nu * s1 / (p.mu + p.sigma3)
        recovered = p.rho2 * force / (p.mu + p.rho2) / (p.mu + p.sigma2)
        s2 = (p.sigma1 * r1 + p.sigma3 * v) / (p.mu + force - p.sigma2 * recovered)
        return SimpleNamespace(s1=s1, s2=s2, v=v, r1=r1, r2=recovered * s2)

    def gain(self, force):
        p, x = self.p, self.state(force)
        return p.beta1 * x.s1 / (p.mu + p.rho1) + p.beta2 * x.s2 / (p.mu + p.rho2)

    def stable(self, x):
        p = self.p
        block = np.outer([x.s1, x.s2], [p.beta1, p.beta2]) - np.diag([p.mu + p.rho1, p.mu + p.rho2])
        return np.linalg.eigvals(block).real.max() < 0

    def globally_stable(self, x):
        """Only what is necessary for it."""
        return self.stable(x) and not self.states

    def at_r0(self, name, wanted):
        low, high = (Pertussis(self.values | {name: value}).R0 for value in (0, 1))
        return self.values | {name: (wanted - low) / (high - low)}

    def backward(self, value):
        name = "beta1" if value == self.p.beta1 else "beta2"
        critical = Pertussis(self.at_r0(name, 1))
        if critical.values[name] <= 0:
            raise Unknown
        return critical.gain(1e-20j).imag > 0

    def forward(self, value):
        return not self.backward(value)


class Rotavirus(Point):
    paper = "rotavirus"
    names = ("b", "rho", "beta0", "nu", "mu", "epsilon", "kappa", "mu_kappa", "tau")

    @property
    def alpha(self):
        return self.p.mu + self.p.kappa + self.p.mu_kappa

    def state(self, infected):
        p = self.p
        S = (1 - p.rho) * p.b / (p.beta0 * infected + p.nu + p.mu)
        V = (p.rho * p.b + p.nu * S) / (p.epsilon * p.beta0 * infected + p.mu)
        return SimpleNamespace(S=S, V=V, I=infected, R=p.kappa * infected / p.mu)

    def gain(self, infected):
        x = self.state(infected)
        return self.p.beta0 * (x.S + self.p.epsilon * x.V) / self.alpha

    @property
    def endemic(self):
        if not self.states:
            raise Unknown
        return self.states[0]

    def _matrices(self, x):
        p, force = self.p, self.p.beta0 * x.I
        A = [
            [-force - p.nu - p.mu, 0, 0],
            [p.nu, -p.epsilon * force - p.mu, 0],
            [force, p.epsilon * force, -self.alpha],
        ]
        return np.array(A), np.outer([-x.S, -p.epsilon * x.V, x.S + p.epsilon * x.V], [0, 0, p.beta0])

    def _loop(self, x, s):
        """det(s - A - B exp(-s tau)) / det(s - A), where A is stable."""
        A, B = self._matrices(x)
        return (
            1 - np.exp(-s * self.p.tau) * np.linalg.solve(s[:, None, None] * np.eye(3) - A, B[None])[:, 2, 2]
        )

    def stable(self, x):
        loop = self._loop(x, 1j * np.concatenate([[0], GRID[::5]]))
        if loop[0].real < 0 or np.abs(loop - 1).max() < 1:  # a positive real root, or a small gain
            return bool(loop[0].real > 0)
        raise Unknown

    def crosses(self, x, omega):
        return omega > 0 and abs(self._loop(x, np.array([1j * omega]))[0]) < 1e-6


@cache
def _points(paper, equalities):
    kind, random, found = (
        {"pertussis": Pertussis, "rotavirus": Rotavirus}[paper],
        np.random.default_rng(1),
        [],
    )
    for row in 10 ** random.uniform(-1.5, 1.5, (2500, len(kind.names))):
        point = kind(
            {n: v / (1 + v) if n in ("rho", "epsilon") else v for n, v in zip(kind.names, row, strict=True)}
        )
        try:
            for name, text in equalities:
                solved = "beta1" if point["nu"] == 0 else "beta2"
                point = kind(
                    point.at_r0(solved, point.value(text))
                    if name == "R0"
                    else point.values | {name: point.value(text)}
                )
        except (ValueError, Unknown):
            continue
        if all(v > 0 or (v == 0 and n in ("nu", "tau")) for n, v in point.values.items()):
            found.append(point)
    return found


def violations(paper, claim):
    """How many of the samples meet the hypotheses and not the conclusion."""
    hypotheses, _, conclusion = claim.rpartition("=>")
    pairs = (part.strip().partition(" == ") for part in hypotheses.split(" and "))
    equalities = tuple((a, b) for a, _, b in pairs if b and a in ("R0", *Pertussis.names, *Rotavirus.names))
    found = 0
    for point in _points(paper, equalities):
        try:
            found += point.value(hypotheses or "True") and not point.value(conclusion)
        except (ValueError, Unknown):
            continue
    return found


MISPRINTS = {"2.3.3 (iii) as printed", "2.3.4 as printed", "(3.24) as printed", "2.3 V as printed"}
