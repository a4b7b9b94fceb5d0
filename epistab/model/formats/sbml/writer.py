"""A model as SBML Level 3 Version 2, with one rate rule for each state."""

from collections.abc import Sequence
from typing import Any
from xml.sax.saxutils import quoteattr

import sympy as sp

from epistab.model.events import Event
from epistab.model.formats.exports import Export, ExportPrinter, prepared
from epistab.model.formats.sbml.mathml import ANNOTATION, library
from epistab.model.formats.translation import one_line
from epistab.model.model import Model
from epistab.runtime.errors import NotApplicable

_RESERVED = {
    "time",
    "pi",
    "avogadro",
    "exponentiale",
    "true",
    "false",
    "inf",
    "infinity",
    "nan",
    "notanumber",
}
_PLACE = "population"


class _Printer(ExportPrinter):
    """The infix syntax of libSBML."""

    _print_And = _print_Or = _print_floor = _print_ceiling = ExportPrinter._print_Function

    def _print_Mod(self, remainder: sp.Expr) -> str:
        """SBML's rem has the sign of the dividend, and mod that of the divisor."""
        top, bottom = (f"({self._print(part)})" for part in remainder.args)
        return f"({top} - {bottom}*floor({top}/{bottom}))"

    def _print_Piecewise(self, choice: sp.Expr) -> str:
        parts = [part for piece in choice.args for part in piece.args]
        return f"piecewise({', '.join(map(self._print, parts[:-1]))})"


def _math(formula: sp.Basic, export: Export) -> Any:
    found = library().parseL3Formula(_Printer().doprint(export.rename(formula)).replace("**", "^"))
    if found is None:
        raise NotApplicable(f"SBML cannot hold {str(formula)[:60]}")
    return found


def _write_quantities(out: Any, model: Model, export: Export) -> None:
    changing = {*model.states, *export.definitions, *model.changed_by_events}
    for x in (*model.states, *model.parameters, *export.definitions):
        is_species = x in model.state_set and model.domain(x).is_nonnegative
        own, name = out.createSpecies() if is_species else out.createParameter(), export.rename(x).name
        own.setId(name)
        own.setConstant(x not in changing)
        if name != x.name:
            own.setName(one_line(x.name))
        if is_species:
            own.setCompartment(out.getCompartment(0).getId())
            own.setHasOnlySubstanceUnits(True)
            own.setBoundaryCondition(False)
        if (value := model.initial.get(x, model.values.get(x))) is None:
            continue
        if value.is_number:
            (own.setInitialAmount if is_species else own.setValue)(float(value))
        if not value.is_number or sp.Rational(f"{float(value):.15g}") != value:
            assignment = out.createInitialAssignment()
            assignment.setSymbol(name)
            assignment.setMath(_math(value, export))


def _priorities(events: Sequence[Event]) -> list[sp.Expr | None]:
    """SBML leaves the order of simultaneous events open, so where it matters each gets its own rank."""
    targets = [x for event in events for x in event.targets]
    is_ordered = any(e.in_turn or e.cancellable or e.priority is not None for e in events)
    if not is_ordered and len(set(targets)) == len(targets):
        return [None] * len(events)
    given = [event.priority or sp.S.Zero for event in events]
    if not all(priority.is_number for priority in given):
        return list(given)
    order = sorted(range(len(events)), key=lambda n: (given[n], -n))
    return [sp.Integer(order.index(n)) for n in range(len(events))]


def _write_events(out: Any, model: Model, export: Export) -> None:
    for event, priority in zip(model.events, _priorities(model.events), strict=True):
        own = out.createEvent()
        own.setUseValuesFromTriggerTime(not event.in_turn)
        trigger = own.createTrigger()
        trigger.setMath(_math(event.condition, export))
        trigger.setInitialValue(not event.initially)
        trigger.setPersistent(not event.cancellable)
        if priority is not None:
            own.createPriority().setMath(_math(priority, export))
        for target, value in event.changes:
            assignment = own.createEventAssignment()
            assignment.setVariable(export.rename(target).name)
            assignment.setMath(_math(value, export))


def _folded(name: str) -> str:
    """libSBML knows its own words in any case."""
    return name.lower() if name.lower() in _RESERVED else name


def sbml_text(model: Model) -> str:
    export = prepared(model, "SBML", {*_RESERVED, _PLACE}, "time", key=_folded)
    sbml = library()
    if any(value != model.initial[x] for x, value in model.history.items()):
        raise NotApplicable("SBML cannot hold a history that differs from the initial value")
    document = sbml.SBMLDocument(3, 2)
    out = document.createModel()
    out.setName(one_line(model.description or model.name))
    place = out.createCompartment()
    place.setId(_PLACE)
    place.setSize(1)
    place.setConstant(True)
    _write_quantities(out, model, export)
    for x, formula in (*export.definitions.items(), *export.equations.items()):
        rule = out.createRateRule() if x in export.equations else out.createAssignmentRule()
        rule.setVariable(export.rename(x).name)
        rule.setMath(_math(formula, export))
    _write_events(out, model, export)
    if export.carried:
        rows = "".join(f"<statement text={quoteattr(row)}/>" for row in export.carried)
        out.appendAnnotation(f'<statements xmlns="{ANNOTATION}">{rows}</statements>')
    return str(sbml.writeSBMLToString(document))
