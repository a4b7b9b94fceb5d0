"""XPPAUT's ``global sign condition {name=formula;...}`` as events, and events as such lines.

The sign 1 fires where the condition rises through zero, -1 where it falls, and 0 where it is zero at the
start or at the end of a step. States are assigned one after another, also across lines that fire together.
Parameters and fixed quantities keep their old values until all of those lines are done.
"""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import combinations

import sympy as sp

from epistab.model.events import Event
from epistab.model.formats.translation import TIME, Translation
from epistab.model.formats.xpp.formulas import Formulas
from epistab.model.functions import arithmetic
from epistab.model.language.writing import event_line, readable
from epistab.model.model import Model
from epistab.runtime.errors import ModelError, NotApplicable, on_line

_GLOBAL = re.compile(r"([-+]?[01])(?:\s*\{([^{}]+)\}\s*|\s+([^{}]+))\{([^{}]*)\}")
_COMMANDS = ("out_put", "no_interp", "arret")  # written like assignments
_MOST_LINES, _MOST_CHANGES = 500, 20
_NUDGE = 1e-8  # XPPAUT misses a zero that falls exactly on the end of a step


def _trigger(sign: int, level: sp.Expr, moving: Collection[sp.Symbol]) -> sp.Basic:
    if sign == 0:
        slope = level.diff(TIME)
        if level.has(*moving) or not slope.is_number or slope == 0 or not level.is_polynomial(TIME):
            raise ModelError(
                "with the sign 0, XPPAUT fires only where a step happens to end on zero. Write 1 for a "
                "condition that rises through zero, -1 for one that falls, or a line for each"
            )
        moment = sp.expand(TIME - level / slope)
        return sp.And(moment <= TIME, moment >= 0)
    if isinstance(level, sp.Piecewise) and {value for value, _ in level.args} == {sp.S.Zero, sp.S.One}:
        return sp.false  # a comparison is 0 or 1, and never crosses zero
    constant, rest = level.as_coeff_Add()
    return rest >= -constant if sign > 0 else rest <= -constant


def read_globals(
    listed: list[tuple[str, int]], formulas: Formulas, kinds: dict[sp.Symbol, str], out: Translation
) -> list[Event]:
    """``listed`` holds what follows each ``global``, with its line, and ``kinds`` how names are declared."""
    events: list[Event] = []
    moving = [x for x, kind in kinds.items() if kind in ("equation", "fixed")]
    for code, line in listed:
        with on_line(line):
            if not (match := _GLOBAL.fullmatch(code)):
                raise ModelError("write global sign condition {name=formula;...}, with the sign 1, -1 or 0")
            sign, changes = int(match[1]), dict[sp.Symbol, sp.Expr]()
            condition = _trigger(sign, formulas.read(match[2] or match[3]), moving)
            for item in filter(None, "".join(match[4].split()).split(";")):
                name, equals, formula = item.partition("=")
                target = formulas.names.get(name.lower())
                if target is None and name.lower() in _COMMANDS:
                    out.note(f"{name} steers XPPAUT's own run, and plays no part here.")
                elif not equals or kinds.get(target) not in ("equation", "par"):
                    raise ModelError(f"'{item[:30]}' does not assign to a state or a 'par' parameter")
                else:
                    assigned = {x: value for x, value in changes.items() if kinds[x] == "equation"}
                    changes[target] = arithmetic.substituted(formulas.read(formula), assigned)
        if not changes or condition in (sp.true, sp.false):
            out.note(f"The global on line {line} has no effect: it assigns nothing or never crosses zero.")
            continue
        event = Event(condition, tuple(changes.items()), line, initially=sign == 0)
        if sign == 0:
            out.note("A global of sign 0 fires once. XPPAUT may repeat it at t = 0, and miss it later on.")
        earlier = {x for other in events for x in other.targets}
        if any(kinds[x] == "equation" for x in event.inputs & earlier):
            event = replace(event, in_turn=True)
            is_stale = any(kinds.get(x) in ("fixed", "derived") for x in event.inputs)
            if is_stale or any(kinds[x] == "par" for x in event.inputs & earlier):
                out.note(
                    f"If the global on line {line} fires together with an earlier one, it reads the new "
                    "parameters and fixed quantities, where XPPAUT would read the old."
                )
        events.append(event)
    return events


def _level(condition: sp.Basic) -> sp.Expr:
    """A formula that is positive where the condition holds, and negative where it does not."""
    condition = condition.to_nnf(simplify=False) if not condition.is_Relational else condition
    if isinstance(condition, sp.And | sp.Or):
        return (sp.Min if isinstance(condition, sp.And) else sp.Max)(*map(_level, condition.args))
    if not condition.is_Relational or isinstance(condition, sp.Eq | sp.Ne):
        raise NotApplicable("its condition is not made of inequalities")
    return condition.gts - condition.lts


def _in_order(event: Event, model: Model) -> list[tuple[sp.Symbol, sp.Expr]]:
    """The changes, so ordered that none reads a state which is assigned before it."""
    left, found = dict(event.changes), []
    while left:
        read = {x for target, value in left.items() for x in value.free_symbols - {target}}
        free = next((x for x in left if x not in read or x not in model.states), None)
        if free is None:
            raise NotApplicable("its new values need each other's old ones, and XPPAUT assigns one by one")
        found.append((free, left.pop(free)))
    return found


def _lines(event: Event, model: Model, write: Callable[[sp.Basic], str]) -> Iterator[str]:
    time = model.time or TIME
    level, is_repeatable = _level(event.condition), event.inputs.isdisjoint(event.targets)
    start = {x: value.xreplace(model.values) for x, value in model.initial.items()} | dict(model.values)
    start[time] = sp.S.Zero
    holds = event.condition.xreplace(start) == sp.true
    if event.cancellable or event.priority:
        raise NotApplicable("XPPAUT has no priorities and cancels no event")
    if len(event.changes) > _MOST_CHANGES:
        raise NotApplicable(f"XPPAUT allows {_MOST_CHANGES} assignments")
    changes = ";".join(f"{write(x)}={write(value)}" for x, value in _in_order(event, model))
    if changes.count("=") > len(event.changes):
        raise NotApplicable("XPPAUT takes no <=, >= or == in its assignments")
    moving = [x for x in (time, *model.states) if level.has(x)]
    is_linear = not moving or (level.is_polynomial(*moving) and sp.total_degree(level, *moving) <= 1)
    fires_at_start = event.initially and holds
    if not is_repeatable and (fires_at_start or not is_linear):
        where = "at t = 0" if fires_at_start else "where the condition is not linear"
        raise NotApplicable(f"XPPAUT may fire it twice {where}")
    if fires_at_start:
        yield f"global 0 {{t}} {{{changes}}}"
    rest, varying = level.as_independent(time, *model.states, as_Add=True)
    scale = 1 if moving == [time] else abs(rest.xreplace(model.values))
    is_late = event.condition.has(sp.StrictGreaterThan, sp.StrictLessThan)
    if level.xreplace(start) == 0:
        is_late = not holds
        if is_late and scale == 0:
            raise NotApplicable("its condition starts on its threshold, from where XPPAUT does not fire")
    nudge = arithmetic.decimal(f"{float(scale) * _NUDGE:.0e}")
    written = f"{write(varying)}-({write((nudge if is_late else -nudge) - rest)})"
    if 0 < scale < 1e-3:  # XPPAUT overlooks a crossing where a step changes the condition by under 1e-10
        written = f"({written})/{float(scale):.0e}"
    yield f"global 1 {{{written}}} {{{changes}}}"


def global_lines(model: Model, write: Callable[[sp.Basic], str]) -> list[str]:
    """Refuses an event that XPPAUT would run differently."""
    found: list[str] = []
    try:
        for event in model.events:
            found += _lines(event, model, write)
        levels = {own: _level(own.condition).xreplace(model.values) for own in model.events}
        for first, event in combinations(model.events, 2):
            shared = event.inputs.intersection(first.targets)
            reads_otherwise = any((x in model.states) != event.in_turn for x in shared)
            if reads_otherwise and sp.cancel(levels[first] / levels[event]).is_positive:
                raise NotApplicable(f"it fires with '{readable(first.condition)}', and reads what that sets")
    except NotApplicable as error:
        raise NotApplicable(
            f"'{event_line(event)[:80]}' (line {event.line}) cannot be written for XPPAUT: {error}. "
            "Write SBML, or freeze the model with --at"
        ) from None
    if len(found) > _MOST_LINES:
        raise NotApplicable(f"XPPAUT holds {_MOST_LINES} events, and this model needs {len(found)}")
    return found
