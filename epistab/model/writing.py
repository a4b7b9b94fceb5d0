"""Expressions and models as text in the model language."""

import sympy as sp
from sympy.printing.str import StrPrinter

from epistab.model.model import Model
from epistab.model.names import fresh


class LanguagePrinter(StrPrinter):
    def _print_Dummy(self, symbol: sp.Dummy) -> str:
        return symbol.name

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Relational(self, relation: sp.Basic) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _joined(self, word: str, condition: sp.Basic) -> str:
        parts = sp.ordered(condition.args)
        return f" {word} ".join(
            f"({self._print(p)})" if isinstance(p, sp.And | sp.Or) else self._print(p) for p in parts
        )

    def _print_And(self, condition: sp.Basic) -> str:
        return self._joined("and", condition)

    def _print_Or(self, condition: sp.Basic) -> str:
        return self._joined("or", condition)

    def _print_Not(self, condition: sp.Basic) -> str:
        return f"not ({self._print(condition.args[0])})"

    def _print_Piecewise(self, choice: sp.Expr) -> str:
        *pieces, (last, _) = choice.args
        opened = "".join(f"if({self._print(where)}, {self._print(value)}, " for value, where in pieces)
        return opened + self._print(last) + ")" * len(pieces)


def model_text(model: Model) -> str:
    """A file that reads back as the same equations and domain. It has no values and no history."""
    write, signed = (
        LanguagePrinter().doprint,
        [s for s in (*model.states, *model.parameters) if not model.domain(s).is_nonnegative],
    )
    used = set().union(
        *(
            f.free_symbols
            for f in (
                *model._equations,
                *model.definitions.values(),
                *model.initial.values(),
                *model.dfe.values(),
            )
        )
    )
    lines = [f"{x}' = {write(f)}" for x, f in zip(model.states, model._equations, strict=True)]
    lines += [f"{name} = {write(value)}" for name, value in model.definitions.items()]
    for p in (
        p for p in model.parameters if p not in used and any(a.condition.has(p) for a in model.assumptions)
    ):
        lines.append(
            f"{fresh([f'bound_{len(used)}'], set(model._symbols))} = {p}"
        )  # an 'assume' line declares no name
        used.add(p)
    lines += [f"{x}(0) = {write(value)}" for x, value in model.initial.items()]
    lines += [f"infected: {', '.join(map(str, model.infected))}"] * bool(model.infected)
    lines += [f"new_infections {x}: {write(rate)}" for x, rate in model.new_infections.items()]
    lines += [f"dfe: {x} = {write(value)}" for x, value in model.dfe.items()]
    lines += [f"real: {s}" for s in signed if s in used or s in model.states]
    lines += [f"assume {write(a.condition)}" for a in model.assumptions]
    lines += [
        f"assume {p} > 0"
        for p in model.parameters
        if p in used and model.domain(p).lower == 0 and model.domain(p).lower_open
    ]
    return "\n".join(dict.fromkeys(lines)) + "\n"
