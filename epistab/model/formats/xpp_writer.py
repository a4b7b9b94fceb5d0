"""A model as an XPPAUT .ode file."""

import sympy as sp

from epistab.model.errors import NotApplicable
from epistab.model.formats.exports import prepared
from epistab.model.formats.translation import one_line
from epistab.model.formats.xpp_formulas import BUILT_IN, UNSUPPORTED
from epistab.model.formats.xpp_reader import CARRIED
from epistab.model.model import Model
from epistab.model.writing import DecimalPrinter

_RESERVED = {*BUILT_IN, *UNSUPPORTED, "then", "else", "pi", "start", "end", "nxxqq", "mouse_x", "mouse_y"}
_RESERVED |= {f"arg{n}" for n in range(1, 21)}
_LONGEST_NAME, _LONGEST_LINE = 9, 1000  # that XPPAUT reads


class _Printer(DecimalPrinter):
    """XPPAUT's comparisons bind more tightly than its products, so every part is bracketed."""

    printmethod = "_xpp"  # so that a delay does not print itself

    def _print_Function(self, call: sp.Basic, /) -> str:
        name = {"log": "ln", "Delayed": "delay"}.get(type(call).__name__, type(call).__name__.lower())
        *front, last = map(self._print, call.args)
        return (
            "".join(f"{name}({part}," for part in front) + last + ")" * len(front)
            if front
            else f"{name}({last})"
        )

    _print_Min = _print_Max = _print_Not = _print_Function

    def _print_Relational(self, relation: sp.Basic) -> str:
        left, right = (f"({self._print(side)})" for side in relation.args)
        return f"not({left}=={right})" if isinstance(relation, sp.Ne) else left + relation.rel_op + right

    def _joined(self, word: str, condition: sp.Basic) -> str:
        return ("&" if word == "and" else "|").join(f"({self._print(part)})" for part in condition.args)

    def _print_Piecewise(self, choice: sp.Expr) -> str:
        *pieces, (last, _) = choice.args
        opened = "".join(
            f"(if({self._print(where)})then({self._print(value)})else(" for value, where in pieces
        )
        return opened + self._print(last) + "))" * len(pieces)


def xpp_text(model: Model) -> str:
    export = prepared(model, "XPPAUT", _RESERVED, "t", _LONGEST_NAME, str.lower)
    if model.events:
        raise NotApplicable("events are not written for XPPAUT. Write SBML, or freeze the model with --at")
    model._require_values(tuple(p for p in model.parameters if p not in model.values))

    def write(formula: sp.Basic) -> str:
        return _Printer().doprint(export.rename(formula)).replace("**", "^").replace(" ", "")

    def number(value: sp.Expr) -> str:
        return repr(float(value.xreplace(model.values))).removesuffix(".0")

    rows = [f"par {write(p)}={number(p)}" for p in model.parameters]
    rows += [f"{write(x)}={write(f)}" for x, f in export.definitions.items()]
    rows += [f"{write(x)}'={write(f)}" for x, f in export.equations.items()]
    for x, value in model.initial.items():
        if model.delays:
            rows.append(f"{write(x)}(0)={write(model.history[x]) if x in model.history else number(value)}")
        rows.append(f"init {write(x)}={number(value)}")
    if max(map(len, rows)) > _LONGEST_LINE:
        raise NotApplicable(f"an equation is longer than the {_LONGEST_LINE} characters that XPPAUT reads")
    longest = max((float(delay.xreplace(model.values)) for delay in model.delays), default=0)
    rows.append("@ bound=1e300" + f",delay={2 * longest or 1:g}" * bool(model.delays))
    renamed = [f"# {write(x)} is {one_line(x.name)}" for x in model._symbols.values() if write(x) != x.name]
    heading = [f"# {one_line(model.description or model.name)}", "", *renamed]
    return "\n".join([*heading, *(CARRIED + row for row in export.carried), *rows, "done"]) + "\n"
