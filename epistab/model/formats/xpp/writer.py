"""A model as an XPPAUT .ode file."""

import re
import textwrap
from collections.abc import Iterator
from itertools import count

import sympy as sp

from epistab.model.formats.exports import Export, ExportPrinter, prepared
from epistab.model.formats.translation import one_line
from epistab.model.formats.xpp.events import global_lines
from epistab.model.formats.xpp.formulas import BUILT_IN, UNSUPPORTED
from epistab.model.formats.xpp.reader import CARRIED, CONTINUED
from epistab.model.functions import staircases
from epistab.model.model import Model
from epistab.model.requirements import require_values
from epistab.runtime.errors import NotApplicable

_RESERVED = {*BUILT_IN, *UNSUPPORTED, "then", "else", "pi", "start", "end", "nxxqq", "mouse_x", "mouse_y"}
_RESERVED |= {f"arg{n}" for n in range(1, 21)}

# What XPPAUT 6.11 can hold. Beyond these it stops, crashes or computes something else.
_LONGEST_NAME, _LONGEST_NUMBER, _LONGEST_LINE = 9, 30, 1000
_MOST_PARAMETERS, _MOST_VARIABLES, _MOST_LINES = 294, 1948, 5000  # variables are states and fixed quantities
_FORMULA_SIZE, _EVENT_SIZE = 980, 250


class _Printer(ExportPrinter):
    """XPPAUT's comparisons bind more tightly than its products, so every part is bracketed."""

    def call(self, name: str, arguments: list[str]) -> str:
        """min and max take two arguments, so more are nested."""
        *front, last = arguments
        if not front:
            return f"{name}({last})"
        return "".join(f"{name}({part}," for part in front) + last + ")" * len(front)

    def _print_floor(self, call: sp.Expr) -> str:
        return f"flr({self._print(call.args[0])})"

    def _print_ceiling(self, call: sp.Expr) -> str:
        return f"(-flr({self._print(-call.args[0])}))"

    def _print_Rational(self, number: sp.Rational) -> str:
        exact = super()._print_Rational(number)
        return exact if max(map(len, exact.split("/"))) <= _LONGEST_NUMBER else repr(float(number))

    def _print_Integer(self, number: sp.Integer) -> str:
        exact = super()._print_Integer(number)
        return exact if len(exact) <= _LONGEST_NUMBER else repr(float(number))

    def _print_Relational(self, relation: sp.Basic) -> str:
        left, right = (f"({self._print(side)})" for side in relation.args)
        return f"not({left}=={right})" if isinstance(relation, sp.Ne) else left + relation.rel_op + right

    def _joined(self, word: str, condition: sp.Basic) -> str:
        return ("&" if word == "and" else "|").join(f"({self._print(part)})" for part in condition.args)

    def _print_Piecewise(self, choice: sp.Expr) -> str:
        *pieces, (last, _) = choice.args
        opened = (f"(if({self._print(where)})then({self._print(value)})else(" for value, where in pieces)
        return "".join(opened) + self._print(last) + "))" * len(pieces)


def _size(code: str) -> int:
    """A bound on both the characters of a formula and its compiled cells, of which a number takes three."""
    return len(code) + 2 * len(re.findall(r"(?<![\w.])[\d.]+", code))


class _Writer:
    def __init__(self, model: Model, export: Export) -> None:
        self.model, self.export = model, export
        quantities = (*model.states, *model.parameters, *export.definitions)
        taken = {export.rename(x).name.lower() for x in quantities}
        self.spare = (sp.Symbol(f"part{n}") for n in count(1) if f"part{n}" not in taken)
        self.fixed: list[str] = []

    def write(self, formula: sp.Basic) -> str:
        def remainder(top: sp.Expr, bottom: sp.Expr) -> sp.Expr:
            """XPPAUT's mod is right for a positive divisor only."""
            if bottom.xreplace(self.model.values).is_positive:
                return staircases.Mod(top, bottom)
            return top - bottom * staircases.floor(top / bottom)

        renamed = self.export.rename(formula.replace(staircases.Mod, remainder))
        return _Printer().doprint(renamed).replace("**", "^").replace(" ", "")

    def number(self, value: sp.Expr) -> str:
        return repr(float(value.xreplace(self.model.values))).removesuffix(".0")

    def whole(self, formula: sp.Basic, size: int = _EVENT_SIZE) -> str:
        if _size(code := self.write(formula)) > size:
            raise NotApplicable(f"the formula {code[:30]}... is longer than XPPAUT reads in that place")
        return code

    def fitted(self, formula: sp.Expr) -> str:
        """The formula, with fixed quantities for its parts if it is too long for one line."""
        if _size(code := self.write(formula)) <= _FORMULA_SIZE:
            return code
        parts, half = formula.args, len(formula.args) // 2
        if isinstance(formula, sp.Add | sp.Mul | sp.Min | sp.Max):
            parts = formula.func(*parts[:half]), formula.func(*parts[half:])
        elif isinstance(formula, sp.Piecewise) and half > 1:
            parts = *parts[:half], sp.Tuple(sp.Piecewise(*parts[half:]), True)
        return self.whole(formula.func(*map(self._named, parts)), _FORMULA_SIZE)

    def _named(self, part: sp.Basic) -> sp.Basic:
        if not part.args:
            return part
        if not isinstance(part, sp.Expr):
            return part.func(*map(self._named, part.args))
        code, name = self.fitted(part), next(self.spare)
        self.fixed.append(f"{name}={code}")
        return name

    def rows(self) -> Iterator[str]:
        model, write, number = self.model, self.write, self.number
        changed = model.changed_by_events  # an event can change a 'par' only
        if len(changed) > _MOST_PARAMETERS:
            raise NotApplicable(
                f"events change more than the {_MOST_PARAMETERS} parameters that XPPAUT holds"
            )
        ranked = sorted(model.parameters, key=lambda p: p not in changed)
        surplus = dict.fromkeys(ranked[_MOST_PARAMETERS:])
        yield from (f"par {write(p)}={number(p)}" for p in model.parameters if p not in surplus)
        if surplus:
            yield f"# XPPAUT holds {_MOST_PARAMETERS} parameters, so the others are fixed quantities."
        self.fixed += [f"{write(p)}={number(p)}" for p in surplus]
        for x, formula in self.export.definitions.items():
            self.fixed.append(f"{write(x)}={self.fitted(formula)}")
        equations = [f"{write(x)}'={self.fitted(f)}" for x, f in self.export.equations.items()]
        if len(equations) + len(self.fixed) > _MOST_VARIABLES:
            raise NotApplicable(
                f"XPPAUT holds {_MOST_VARIABLES} states and fixed quantities, and this model needs "
                f"{len(equations)} and {len(self.fixed)}. Write SBML"
            )
        yield from (*self.fixed, *equations, *global_lines(model, self.whole))
        for x, value in model.initial.items():
            if model.delays:
                past = self.whole(model.history[x], _FORMULA_SIZE) if x in model.history else number(value)
                yield f"{write(x)}(0)={past}"
            yield f"init {write(x)}={number(value)}"
        longest = max((float(delay.xreplace(model.values)) for delay in model.delays), default=0)
        yield "@ bound=1e300" + (f",delay={2 * longest or 1:g}" if model.delays else "")


def _carried(statement: str) -> list[str]:
    """XPPAUT would read the end of a long comment as a statement."""
    return textwrap.wrap(
        statement,
        _LONGEST_LINE,
        initial_indent=CARRIED,
        subsequent_indent=CONTINUED,
        break_on_hyphens=False,
    )


def xpp_text(model: Model) -> str:
    export = prepared(model, "XPPAUT", _RESERVED, "t", _LONGEST_NAME, str.lower)
    require_values(model, tuple(p for p in model.parameters if p not in model.values))
    writer = _Writer(model, export)
    rows = [*(row for statement in export.carried for row in _carried(statement)), *writer.rows(), "done"]
    heading = [f"# {one_line(model.description or model.name)}", ""]
    names = {writer.write(x): one_line(x.name) for x in model.symbols.values()}
    renamed = [f"# {new} is {old}" for new, old in names.items() if new != old]
    if len(heading + rows) > _MOST_LINES or max(map(len, rows)) > _LONGEST_LINE:
        raise NotApplicable(
            f"XPPAUT reads {_MOST_LINES} lines of {_LONGEST_LINE} characters, and this model needs "
            f"{len(heading + rows)} of up to {max(map(len, rows))}. Write SBML"
        )
    is_crowded = len(heading + renamed + rows) > _MOST_LINES  # what follows 'done' is not counted
    return "\n".join(heading + rows + renamed if is_crowded else heading + renamed + rows) + "\n"
