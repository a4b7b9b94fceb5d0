"""The manual's recipe reads each formula in JSON back as the expression that was written."""

import math
import random
import re
from pathlib import Path

import pytest
import sympy as sp

import epistab
from epistab.model.functions.delays import Delayed
from epistab.model.functions.integrals import At, Integral
from epistab.report.formats import json_data
from epistab.report.formulas import to_text

MANUAL = Path(__file__).parents[2] / "docs" / "python.md"
QUICK = {"sir", "delayed_sirs", "group_sis", "hutchinson", "mackey_glass", "virus_dynamics", "nonlocal_sir"}


@pytest.fixture(scope="module")
def read_formula():
    source = re.search(r"```python read_formula.py\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.S)
    names = {}
    exec(source[1], names)
    return names["read_formula"]


def meaning(formula):
    """The formula in plain SymPy, with the functions that the manual promises for epistab's own."""
    if formula.is_Symbol:
        return sp.Symbol(formula.name)
    if formula.is_Function and to_text(formula).endswith("'"):  # a derivative along a wave
        return sp.Symbol(to_text(formula))
    parts = list(map(meaning, formula.args))
    if isinstance(formula, Delayed):
        return sp.Function(parts[0].name)(sp.Symbol("t") - parts[1])
    if isinstance(formula, At):
        return sp.Function(parts[0].name)(parts[1])
    if isinstance(formula, Integral):
        return sp.Integral(parts[0], tuple(parts[1:]))
    if formula.is_Function and type(formula).__module__ and "epistab" in type(formula).__module__:
        return sp.Function(to_text(formula).partition("(")[0])(*parts)
    return formula.func(*parts) if parts else formula


def fingerprint(formula):
    """A number that does not change as SymPy multiplies into a bracket, but does with any name or form."""
    own = random.Random(formula.name if formula.is_Symbol else type(formula).__name__)
    parts = list(map(fingerprint, formula.args))
    if formula.is_Number and formula.is_finite:
        return complex(formula)
    if formula.is_Add or isinstance(formula, sp.And | sp.Or | sp.Min | sp.Max):
        return sum(parts) * (1 if formula.is_Add else own.random())
    if formula.is_Mul:
        return math.prod(parts)
    if formula.is_Pow:
        return parts[0] ** parts[1]
    if isinstance(formula, sp.exp):
        return 1.01 ** parts[0]
    return 0.5 + own.random() + sum(own.random() * part for part in parts)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in epistab.catalog()],
)
def test_every_formula_reads_back(name, read_formula, monkeypatch):
    model, written = epistab.load(name), set()
    monkeypatch.setattr(json_data, "to_text", lambda formula: written.add(formula) or to_text(formula))
    model.analyze(checks=False).to_json()
    assert written
    for formula in written:
        read = read_formula(to_text(formula), [p.name for p in model.parameters])
        assert fingerprint(read) == pytest.approx(fingerprint(meaning(formula))), to_text(formula)


def test_names_and_forms_that_sympy_would_misread(read_formula):
    beta, lam, C, E, pi, t, tau = map(sp.Symbol, ["beta", "lambda", "C[1,2]", "E", "pi", "t", "tau"])
    for formula in (
        beta * lam * C / E + sp.E * sp.pi,
        sp.Or(sp.And(beta > 1, sp.Eq(lam, C)), sp.Ne(E, 0)),
        sp.Not(sp.And(beta > 1, lam < 2)),
        sp.Piecewise((beta, E < 1), (-(lam**2), True)),
        sp.Function("I[1]")(t - tau) * sp.Symbol("S''"),
    ):
        assert read_formula(to_text(formula)) == formula
    assert len(read_formula(" - ".join(f"x{n}" for n in range(4000))).args) == 4000
    assert read_formula("2*pi", ["pi"]) == 2 * pi
    assert read_formula("integral(1e-3*t, t, 0, tau)").doit() == 0.0005 * tau**2
