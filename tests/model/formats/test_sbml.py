import math
import os
import random
from pathlib import Path

import libsbml
import numpy as np
import pytest
import roadrunner

import epistab

CORPUS = Path(os.environ.get("EPISTAB_SBML_CORPUS", Path(__file__).parents[4] / "shared" / "corpus" / "sbml"))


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


def event(trigger, target, value, delay=None, initial=True, early=True, persistent=True, priority=None):
    def change(model):
        own = model.createEvent()
        own.setUseValuesFromTriggerTime(early)
        formula(own.createTrigger(), trigger).setPersistent(persistent)
        own.getTrigger().setInitialValue(initial)
        formula(own.createEventAssignment(), value).setVariable(target)
        if delay:
            formula(own.createDelay(), delay)
        if priority is not None:
            formula(own.createPriority(), str(priority))

    return change


def several(*changes):
    return lambda model: [change(model) for change in changes]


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
        event("time <= 0", "A", "9", initial=False),
        event("z < -0.99", "k", "2*k", initial=False),
        event("true", "k", "2*k", initial=False),
        event("time >= 1", "A", "A + time", early=False, delay="1.1"),
        event("time >= 1", "A", "time", delay="1.1"),
        lambda model: [model.getParameter(name).setValue(math.nan) for name in ("total", "first")],
        several(ruled("createAssignmentRule", "inner", "2"), lambda m: m.getCompartment(0).setSize(math.nan)),
        ruled("createRateRule", "k", "floor(time/2)/9 + ceil(z)/20"),
    ],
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


def random_events(seed):
    """Up to five events on few triggers, so that many coincide or set each other off."""
    draw = random.Random(seed)
    triggers = ["time <= 0", "time >= 0", "time >= 1.1", "time >= 2.3 && time < 3.3", "z < -0.99", "z > 0.3"]
    triggers += ["k > 0.9", "k < 0.9 && time >= 1.1", "C > 1.7 || t > 0.55", "B > 0.61", "t < 0.25"]
    values = {"k": ["1.2", "t + 0.13", "0.3 + k/2"], "t": ["k/3", "0.17", "t + 0.31"], "A": ["A + k", "B*t"]}
    values |= {"B": ["B/2", "k/4"], "C": ["A/3 + t"], "z": ["z - k", "-t - time"]}
    chosen, events = draw.sample(triggers, 3), []
    for priority in draw.sample(range(9), draw.randint(1, 5)):  # libRoadRunner breaks ties at random
        target, flags = draw.choice(list(values)), [draw.random() < 0.5 for _ in range(3)]
        events.append(event(draw.choice(chosen), target, draw.choice(values[target]), None, *flags, priority))
    return built(several(*events))


@pytest.mark.parametrize("seed", range(int(os.environ.get("EPISTAB_EVENT_FILES", 12))))
def test_generated_events_agree_with_roadrunner(seed):
    model = epistab.parse(text := random_events(seed))
    try:
        assert gap_to_roadrunner(model, text, 4.1) < 1e-6
    except RuntimeError as error:
        if "cascaded events" not in str(error):
            raise
        with pytest.raises(epistab.EpistabError, match="without end"):
            model.simulate(4.1)


@pytest.mark.parametrize(("early", "expected"), [(True, 0.3 + 0.7), (False, 0.3 + 5)])
def test_simultaneous_events_without_priorities_go_in_the_order_of_the_file(early, expected):
    text = built(several(event("time >= 1", "k", "5"), event("time >= 1", "t", "t + k", early=early)))
    assert epistab.parse(text).simulate(times=[2])["t_1"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("trigger", "delay", "first"),
    [("z <= -1", None, 1.4), ("time == 0", None, 1.4), ("time <= 0", "0.3", 0.7)],
)
def test_a_trigger_that_holds_only_at_the_start_fires_once(trigger, delay, first):
    run = epistab.parse(built(event(trigger, "k", "2*k", delay, False, False))).simulate(1, points=2)
    assert run["k"] == pytest.approx([first, 1.4])


def test_a_trigger_that_holds_only_between_two_simultaneous_events_fires():
    pulse = event("time >= 1", "k", "5"), event("time >= 1", "k", "0.1")
    text = built(several(*pulse, event("k > 4", "t", "9")))
    assert epistab.parse(text).simulate(times=[2])["t_1"][0] == 9


@pytest.mark.parametrize("function", ["rateOf", "slope"])
def test_rate_of_as_a_symbol_and_as_copasi_defines_it(function):
    def change(model):
        own = formula(model.createFunctionDefinition(), "lambda(a, NaN)")
        own.setId("slope")
        own.setAnnotation(
            '<symbols xmlns="http://sbml.org/annotations/symbols" '
            'definition="http://en.wikipedia.org/wiki/Derivative"/>'
        )
        ruled("createRateRule", "k", f"{function}(B) + {function}(food) + {function}(total)")(model)
        event(f"{function}(z) < 1", "t", f"{function}(z)")(model)

    run = epistab.parse(built(change)).simulate(6, points=4)
    assert np.ptp(run["k"] - run["B"] - run["total"]) < 1e-6
    assert run["t_1"][[0, -1]] == pytest.approx([0.3, 1])


@pytest.mark.parametrize(("a", "b"), [(7, 3), (-7, 3), (7, -3), (-7, -3)])
def test_rem_and_quotient_round_towards_zero(a, b):
    def change(model):
        ruled("createAssignmentRule", "k", f"rem(t, {b}) + 10*quotient(t, {b})")(model)
        model.getParameter("t").setValue(a)

    model = epistab.parse(built(change))
    assert model.expression("k").xreplace(model.values) == int(math.fmod(a, b)) + 10 * math.trunc(a / b)


@pytest.mark.parametrize(("rate", "name"), [("floor", "floor"), ("floor(floor*time)", "floor_1")])
def test_floor_is_a_name_unless_it_is_called(rate, name):
    def change(model):
        model.getParameter("first").setId("floor")
        model.getInitialAssignment(0).setSymbol("floor")
        formula(model.getReaction("move").getKineticLaw(), rate)

    assert epistab.parse(built(change)).symbol(name)


def test_a_delayed_formula_is_a_formula_of_delayed_states():
    model = epistab.parse(built(lambda own: formula(own.getRateRule("z"), "delay(total^2 + k, 2) - z")))
    same = epistab.parse("A' = 0\nB' = 0\nC' = 0\nN = A*inner + B*outer + C\nz' = N(t - 2)^2 + k - z")
    assert model.delayed_rhs[-1] == same.delayed_rhs[-1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda model: formula(model.createAlgebraicRule(), "A - 1"), "algebraic rules are not supported"),
        (ruled("createRateRule", "k", "factorial(A)"), "the function 'factorial' is not supported"),
        (ruled("createRateRule", "k", "rateOf(k)"), r"'rateOf\(k\)' is defined by itself"),
        (ruled("createRateRule", "k", "NaN"), "nan is not a finite number"),
        (lambda model: model.getParameter("k").setValue(math.inf), "inf is not a finite number"),
        (lambda model: model.getParameter("z").setValue(math.nan), "'z' has no initial value"),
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
        "real: x; x' = mod(t - 2, 1.3) + mod(t, -2) + floor(t/2) - ceiling(t/3); x(0) = 1",
        "x' = 1; y' = x; x(0) = 1; when x <= 1, initially: y = 3; when t > 1: x = 5; "
        "when t > 1, in_turn: x = 2*x + y; when t > 1 and x < 4, cancellable: y = 0",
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
