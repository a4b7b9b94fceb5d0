import os
from pathlib import Path

import libsbml
import numpy as np
import pytest
import roadrunner

import epistab

CORPUS = Path(os.environ.get("EPISTAB_SBML_CORPUS", Path(__file__).parents[3] / "shared" / "corpus" / "sbml"))


def formula(holder, text):
    holder.setMath(libsbml.parseL3Formula(text))
    return holder


def built(change=lambda model: None):
    """Two compartments, a function, local parameters that shadow, and species of each kind."""
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()

    def add(own, **attributes):
        for name, value in attributes.items():
            assert getattr(own, "set" + name)(value) == 0
        return own

    formula(add(model.createFunctionDefinition(), Id="hill"), "lambda(x, k, x^2/(k^2 + x^2))")
    for name, size in (("inner", 2), ("outer", 5)):
        add(model.createCompartment(), Id=name, Size=size, Constant=False, SpatialDimensions=3)
    for name, place, amounts, boundary, start in (
        ("A", "inner", False, False, {"InitialAmount": 3}),
        ("B", "outer", False, False, {"InitialConcentration": 0.5}),
        ("C", "outer", True, False, {"InitialConcentration": 0.2}),
        ("food", "inner", False, True, {"InitialConcentration": 4}),
    ):
        kind = {"HasOnlySubstanceUnits": amounts, "BoundaryCondition": boundary, "Constant": False}
        add(model.createSpecies(), Id=name, Compartment=place, **kind, **start)
    for name, value in (("k", 0.7), ("t", 0.3), ("total", 0), ("first", 0), ("z", -1)):
        add(model.createParameter(), Id=name, Value=value, Constant=False)
    formula(add(model.createAssignmentRule(), Variable="total"), "A*inner + B*outer + C")
    formula(
        add(model.createRateRule(), Variable="z"), "A - z + piecewise(1, time > 2 && B > 0, 0) + 0.1*move"
    )
    formula(add(model.createInitialAssignment(), Symbol="first"), "total/2")
    for name, source, target, share, law, local in (
        ("feed", "food", "A", 1, "inner*k*food*t", 0.1),
        ("move", "A", "B", 2, "k*hill(A, first)", None),
        ("pack", "B", "C", 0.5, "k*B*log(2, 1 + total)", 0.4),
    ):
        reaction = add(model.createReaction(), Id=name, Reversible=False)
        add(reaction.createReactant(), Species=source, Stoichiometry=1, Constant=True)
        add(reaction.createProduct(), Species=target, Stoichiometry=share, Constant=True)
        formula(reaction.createKineticLaw(), law)
        if local:
            add(reaction.getKineticLaw().createLocalParameter(), Id="k", Value=local)
    change(model)
    return libsbml.writeSBMLToString(document)


def ruled(create, variable, text):
    def change(model):
        formula(rule := getattr(model, create)(), text)
        rule.setVariable(variable)

    return change


def event(trigger, target, value, delay=None, initial=True):
    def change(model):
        own = model.createEvent()
        own.setUseValuesFromTriggerTime(True)
        formula(own.createTrigger(), trigger).setPersistent(True)
        own.getTrigger().setInitialValue(initial)
        formula(own.createEventAssignment(), value).setVariable(target)
        if delay:
            formula(own.createDelay(), delay)

    return change


def gap_to_roadrunner(model, text, until, names=None):
    peer = roadrunner.RoadRunner(text)
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-11, 1e-16
    peer.integrator.maximum_num_steps = 10**6
    document = libsbml.readSBMLFromString(text)
    species = map(document.getModel().getSpecies, names := names or [x.name for x in model.states])
    chosen = [
        f"[{n}]" if own and not own.getHasOnlySubstanceUnits() else n
        for n, own in zip(names, species, strict=True)
    ]
    expected = np.array(peer.simulate(0, until, 24, chosen))[1:].T
    found = np.array(list(model.simulate(until, points=24).states.values()))[:, 1:]
    return (np.abs(found - expected).max(axis=1) / (np.abs(expected).max(axis=1) + 1e-300)).max()


@pytest.mark.parametrize(
    "change",
    [
        lambda model: None,
        ruled("createRateRule", "outer", "0.1*outer"),
        ruled("createAssignmentRule", "inner", "2 + sin(time)"),
        lambda model: model.setConversionFactor("t") or model.getParameter("t").setConstant(True),
        event("time > 3", "k", "2*k"),
        event("B > 0.55", "B", "B/2"),
        event("time >= 1", "k", "3", delay="2.5"),
        event("time >= 0", "A", "9", initial=False),
        event("time >= 0", "A", "9"),
    ],
    ids=["plain", "growing", "pulsing", "factor", "timed", "state", "delayed", "at the start", "never"],
)
def test_simulations_agree_with_roadrunner(change):
    text = built(change)
    assert gap_to_roadrunner(epistab.parse(text), text, 6) < 1e-6


@pytest.mark.skipif(not CORPUS.is_dir(), reason="EPISTAB_SBML_CORPUS names no folder of BioModels files")
def test_biomodels_files_agree_with_roadrunner():
    for path in sorted(CORPUS.glob("*.xml")):
        model = epistab.load(path)
        if model.delays:  # which libRoadRunner does not support
            assert np.isfinite(list(model.simulate(50).states.values())).all()
        else:
            assert gap_to_roadrunner(model, path.read_text(encoding="utf-8"), 240) < 1e-6, path.name


def test_a_delayed_formula_is_a_formula_of_delayed_states():
    model = epistab.parse(built(lambda own: formula(own.getRateRule("z"), "delay(total^2 + k, 2) - z")))
    same = epistab.parse("A' = 0\nB' = 0\nC' = 0\nN = A*inner + B*outer + C\nz' = N(t - 2)^2 + k - z")
    assert model.delayed_rhs[-1] == same.delayed_rhs[-1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda model: formula(model.createAlgebraicRule(), "A - 1"), "algebraic rules are not supported"),
        (ruled("createRateRule", "k", "floor(A)"), "the function 'floor' is not supported"),
        (ruled("createRateRule", "k", "rateOf(A)"), "the function 'rateOf' is not supported"),
        (ruled("createRateRule", "k", "nobody"), "'nobody' is not declared"),
        (ruled("createRateRule", "A", "1"), "reactions change 'A'"),
        (ruled("createAssignmentRule", "k", "k + 1"), "circular definition"),
        (ruled("createAssignmentRule", "inner", "1 + B"), "the compartment inner changes with 'B'"),
        (event("time > 1", "inner", "3"), "the compartment inner changes with 'inner'"),
        (event("A > 1", "k", "3", delay="1"), "a delayed event is supported only"),
        (lambda model: formula(model.getFunctionDefinition(0), "lambda(x, k, hill(x, k))"), "calls itself"),
        (lambda model: model.getReaction(0).unsetKineticLaw(), "'feed' has no kinetic law"),
    ],
)
def test_what_cannot_be_read_is_refused_by_line(change, cause):
    with pytest.raises(epistab.ModelError, match=cause) as caught:
        epistab.parse(built(change))
    assert caught.value.line > 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<?xml version="1.0"?>\n<!DOCTYPE a [<!ENTITY b "c">]>\n<sbml/>', "line 2: SBML has no DOCTYPE"),
        ("<sbml>" + "<a>" * 5000, "nested deeper than the limit"),
        ("<sbml>\n<model>\n</sbml>", "line 3: this is not well-formed XML"),
        ("<html></html>", "not valid SBML"),
    ],
)
def test_bad_xml(text, cause):
    with pytest.raises(epistab.ModelError, match=cause):
        epistab.parse(text)


@pytest.mark.parametrize(
    "text",
    [
        "infected: I; S' = mu - b*S*I - mu*S; I' = b*S*I - I/3; b = 2; mu = 1/70; S(0) = 1 - mu; I(0) = mu",
        "real: x; x' = if(y > 1 and t < 3, -x, min(x, 1)) - abs(y); y' = log(2 + x^2) - sqrt(y); "
        "x(0) = -1; y(0) = 2",
        "x' = -r*x + time*pi; r = 1; time = 0.1; x(0) = 1; when x < 0.5: x = 1, r = r + 1",
    ],
)
def test_an_export_is_valid_and_runs_alike_in_roadrunner(model, text, tmp_path):
    own = model(text)
    own.save(tmp_path / "own.xml")
    written = (tmp_path / "own.xml").read_text(encoding="utf-8")
    document = libsbml.readSBMLFromString(written)
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    assert gap_to_roadrunner(own, written, 5) < 1e-6
