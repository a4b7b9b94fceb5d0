"""The grammar of one LaTeX formula, which it writes in the model language. It refuses what is ambiguous.

sum     = [sign] product {sign product}
product = factor {["*" | "/"] factor}
factor  = (number | name [arguments] | group | fraction | root | function) ["^" argument]
name    = (letter | Greek letter | \\mathrm{word} | accent name) {subscript | label | prime}
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from epistab.model import arithmetic, limits
from epistab.model.errors import ModelError
from epistab.model.formats.latex_rows import CLOSERS, OPENERS, RELATIONS, Token
from epistab.model.formats.translation import RESERVED, safe_names
from epistab.model.names import GREEK

T = TypeVar("T")
_FUNCTIONS = {name for name in arithmetic.FUNCTIONS if name.islower() and name.isalpha()} - {"sqrt"}
_ACCENTS = {
    "\\hat": "hat",
    "\\widehat": "hat",
    "\\bar": "bar",
    "\\overline": "bar",
    "\\tilde": "tilde",
    "\\widetilde": "tilde",
    "\\mathcal": "cal",
    "\\mathbf": "bf",
}
_ENDS = (*CLOSERS, *RELATIONS, "+", "-", ",", "")
_ADVICE = {
    "\\sum": "Write the terms out, or use 'index:' and sum(...) in a model file",
    "\\int": "Use gamma_delay, uniform_delay or 'age:' in a model file",
    "\\partial": "Use 'age:' or 'space:' in a model file",
    "\\ddot": "Write a second derivative as two equations",
    "\\dot": "A derivative can stand on the left side only",
}


@dataclass
class Names:
    """What the left sides declare, and what the right sides use. A key is a name's TeX without braces."""

    states: set[str] = field(default_factory=set)
    definitions: set[str] = field(default_factory=set)
    functions: set[str] = field(default_factory=set)
    timed: dict[str, int] = field(default_factory=dict)  # written as N(t), though nothing declares them
    used: dict[str, int] = field(default_factory=dict)
    raised_e: int = 0  # the line of an e^x
    has_constant_pi: bool = False

    def spellings(self) -> dict[str, str]:
        def wanted(key: str) -> str:
            base, *marks = key.replace("^", "_sup").split("_")
            base = (
                base.removeprefix("var") if base in GREEK and base.removeprefix("var") not in bases else base
            )
            return base + "".join(
                mark if n == 0 and mark.isdigit() else "_" + mark for n, mark in enumerate(marks)
            )

        bases = {key.replace("^", "_").split("_")[0] for key in self.used}
        unique: dict[str, str] = {}
        for key in self.used:
            unique[key] = wanted(key)
            while list(unique.values()).count(unique[key]) > 1:
                unique[key] += "_alt"
        safe = safe_names(unique.values(), RESERVED)
        return {key: safe[own] for key, own in unique.items()}


class Parser:
    """Names appear in its output as {key}, to be spelt once all of them are known."""

    def __init__(self, tokens: list[Token], names: Names, line: int) -> None:
        self.tokens, self.names, self.at, self._line = tokens, names, 0, line
        self.bound: set[str] = set()
        self._angles = self._bars = self._depth = 0

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[self.at + ahead].text if self.at + ahead < len(self.tokens) else ""

    @property
    def line(self) -> int:
        return self.tokens[min(self.at, len(self.tokens) - 1)].line if self.tokens else self._line

    def error(self, cause: str) -> ModelError:
        return ModelError(cause, self.line)

    def skip(self, *words: str) -> bool:
        found = all(self.peek(n) == word for n, word in enumerate(words))
        self.at += len(words) * found
        return found

    def expect(self, word: str) -> None:
        if not self.skip(word):
            raise self.error(
                f"'{word}' is expected, not '{self.peek() or 'the end'}'"
                if word
                else f"unexpected '{self.peek()}'"
            )

    def _word(self) -> str:
        """A subscript, a label or the argument of \\mathrm, as letters and digits."""
        words, depth = [], 0
        while True:
            word = self.peek()
            self.at += 1
            depth += (word == "{") - (word == "}")
            if word in ("\\mathrm", "\\rm"):
                continue
            if word in ("*", ",", "_"):
                words.append("star" if word == "*" else "_")
            elif (word.isascii() and word.isalnum()) or word[1:] in (*GREEK, "max", "min", "infty", "ell"):
                words.append(word.lstrip("\\"))
            elif word not in ("{", "}", "(", ")") or not word:
                raise self.error(
                    f"'{word or 'the end'}' cannot be part of a name. For indices, use 'index:' in "
                    "a model file"
                )
            if depth <= 0:
                if not words:
                    raise self.error("a subscript or a name is empty")
                return "".join(words)

    def _is_label(self, key: str, declaring: bool) -> bool:
        """Whether the superscript that follows is part of the name."""
        first = self.peek(1 + (self.peek(1) == "{"))
        alone = self.peek(1) != "{" or self.peek(3) == "}"
        if declaring or first in ("*", "\\mathrm", "\\max", "\\min") or (first == "0" and alone):
            return True
        if first == "(" and self.peek(3).isdigit() and self.peek(4) == ")" and self.peek(5) == "}":
            return True
        known, start = (*self.names.states, *self.names.definitions), self.at
        try:
            self.at += 1
            label = self._word()
        except ModelError:
            return False
        finally:
            self.at = start
        if any(
            name.split("_")[0] == key.split("_")[0] + "^" + label
            or name == f"{key}^{label}"
            or (name.startswith(key) and name.endswith("^" + label))
            for name in known
        ):
            return True
        marks = {mark for name in known for mark in name.split("^")[1:]}
        marks |= {mark for name in self.names.states for mark in name.split("_")[1:] if not mark.isdigit()}
        if label in marks and key != "e":
            raise self.error(
                f"{key}^{label} is ambiguous: {label} labels a state, but could be a power here. "
                f"Write a label as a subscript or in \\mathrm, and a power as ({key})^{label}"
            )
        return False

    def name(self, declaring: bool = False) -> str | None:
        word = self.peek()
        if word in _ACCENTS:
            self.at += 1
            braced = self.skip("{")
            if (inner := self._nested(self.name, declaring)) is None:
                raise self.error(f"{word} needs a name")
            if braced:
                self.expect("}")
            key = f"{inner}_{_ACCENTS[word]}"
        elif self.skip("\\mathrm"):
            key = self._word()
        elif (len(word) == 1 and word.isascii() and word.isalpha()) or word[1:] in (*GREEK, "ell"):
            key, self.at = word.lstrip("\\"), self.at + 1
        else:
            return None
        label = ""
        while True:
            if self.skip("_"):
                key += "_" + self._word()
            elif self.peek() == "^" and not label and self._is_label(key, declaring):
                self.at += 1
                label = "^" + self._word()
            elif not declaring and self.peek() == "'":
                if key + label in self.names.states:
                    raise self.error(_ADVICE["\\dot"].lower())
                key, self.at = key + "_prime", self.at + 1
            else:
                return (key + label).replace("^star", "_star")

    def use(self, key: str) -> str:
        self.names.used.setdefault(key, self.line)
        return f"{{{key}}}"

    def _nested(self, rule: Callable[..., T], *arguments: bool) -> T:
        self._depth += 1
        if self._depth > limits.BRACKETS:
            raise self.error(f"this is nested deeper than the limit of {limits.BRACKETS}")
        try:
            return rule(*arguments)
        finally:
            self._depth -= 1

    def sum(self) -> str:
        found = "-" * self.skip("-") or "" * self.skip("+")
        found += self._product()
        while (sign := self.peek()) in ("+", "-"):
            self.at += 1
            found += f" {sign} {'-' * self.skip('-')}{self._product()}"
        return found

    def _product(self) -> str:
        found, divided = self._nested(self._factor), False
        while self.peek() not in _ENDS and not (self.peek() == "|" and self._bars):
            if self.peek() in ("*", "/"):
                divided, self.at = self.peek() == "/", self.at + 1
            elif divided:
                raise self.error("a/b c is ambiguous: it may be (a/b) c or a/(b c). Use \\frac or brackets")
            elif self.peek().isdigit():
                raise self.error(
                    f"the number after '{_shown(found)}' is ambiguous. Write \\cdot before a "
                    "factor, and braces around a subscript or exponent"
                )
            found += (
                ("/" if divided else "*") + "-" * self.skip("-") + _tight(self._nested(self._factor), divided)
            )
        return found

    def _group(self) -> list[str]:
        closer, bars = CLOSERS[OPENERS.index(self.peek())], self._bars
        self.at, self._bars = self.at + 1, 0
        found = [self.sum()]
        while self.skip(","):
            found.append(self.sum())
        self.expect(closer)
        self._bars = bars
        return found

    def _single(self, parts: list[str]) -> str:
        if len(parts) > 1:
            raise self.error("unexpected ','. Write decimals with a point, and no thousands separator")
        return parts[0]

    def _argument(self) -> str:
        """What TeX takes as one: a group in braces or a single token."""
        if self.peek() == "{":
            return self._single(self._group())
        inner = Parser(self.tokens[self.at : self.at + 1], self.names, self.line)
        self.at += 1
        return inner.sum()

    def _factor(self) -> str:
        base = self._atom()
        if not self.skip("^"):
            return base
        return f"{_tight(base, True)}^{_tight(self._argument(), True)}"

    def _function(self, name: str) -> str:
        power = f"^{_tight(self._argument(), True)}" if self.skip("^") else ""
        if power.startswith("^(-") or self.peek() == "_":
            raise self.error(f"\\{name} with a negative power or a subscript is ambiguous. Write it out")
        self._angles += name in ("sin", "cos", "tan")
        if self.peek() in OPENERS:
            parts = self._group()
        else:
            parts = [self._nested(self._factor)]
            if self.peek() not in _ENDS and self.peek()[1:] not in _FUNCTIONS:
                raise self.error(f"it is ambiguous how far the argument of \\{name} goes. Put it in brackets")
        self._angles -= name in ("sin", "cos", "tan")
        return f"{name}({', '.join(parts)}){power}"

    def _atom(self) -> str:
        word = self.peek()
        if word in OPENERS:
            return _tight(self._single(self._group()), True)
        if word.isdigit() or (word == "." and self.peek(1).isdigit()):
            start = self.at
            while self.peek().isdigit() or (self.peek() == "." and self.peek(1).isdigit()):
                self.at += 1
            if self.peek() in ("e", "E") and self.peek(1) in ("-", "+") and self.peek(2).isdigit():
                raise self.error("a number such as 1e-3 is ambiguous in LaTeX. Write \\times 10^{-3}")
            return "".join(token.text for token in self.tokens[start : self.at])
        if self.skip("\\frac"):
            top, bottom = self._argument(), self._argument()
            if bottom == "{d}*t":
                raise self.error(_ADVICE["\\dot"].lower())
            return f"{top if _is_product(top) else f'({top})'}/{_tight(bottom, True)}"
        if self.skip("\\sqrt"):
            degree = self._single(self._group()) if self.peek() == "[" else ""
            return f"({self._argument()})^(1/({degree}))" if degree else f"sqrt({self._argument()})"
        if self.skip("|"):
            self._bars += 1
            inner, self._bars = self.sum(), self._bars - 1
            self.expect("|")
            return f"abs({inner})"
        for name in sorted(_FUNCTIONS, key=len, reverse=True):
            if (
                self.skip("\\" + name)
                or self.skip("\\mathrm", "{", *name, "}")
                or (self.peek(len(name)) == "(" and self.skip(*name))
            ):
                return self._function(name)
        if (key := self.name()) is not None:
            return self._named(key, word == "\\mathrm")
        if word.startswith("\\"):
            raise self.error(
                f"{word} is not supported. {_ADVICE.get(word, 'If it is a macro, write it out')}"
            )
        raise self.error(f"unexpected '{word}'" if word else "the formula ends too early")

    def _named(self, key: str, upright: bool) -> str:
        names = self.names
        declared = key in names.states or key in names.definitions or key in self.bound
        if key == "t" and not declared:
            return "t"
        if key == "pi" and not declared and self._angles:
            names.has_constant_pi = True
            return "pi"
        if key == "e" and (upright or not declared) and self.skip("^"):
            exponent = self._argument()
            if exponent.isdigit() and not upright:
                raise self.error(
                    f"e^{exponent} is ambiguous. Write \\exp({exponent}), or (e)^{exponent} for a parameter"
                )
            names.raised_e = names.raised_e or self.line * (not upright)
            return f"exp({exponent})"
        if (
            key == "e"
            and declared
            and self.peek() == "^"
            and not self.peek(1 + (self.peek(1) == "{")).isdigit()
        ):
            raise self.error("e^x is ambiguous, since e is a name here. Write \\exp(x) or (e)^x")
        power = ""
        if self.peek() == "^":  # as in I^2(t - \tau)
            start, self.at = self.at, self.at + 1
            power = "^" + _tight(self._argument(), True)
            if self.peek() != "(" or self.peek(1) != "t":
                self.at, power = start, ""
        if self.peek() != "(":
            return self.use(key)
        start, is_timed = self.at, self.peek(1) == "t" and self.peek(2) in (")", "-", "+", ",")
        parts = self._group()
        if key in names.functions:
            return f"{self.use(key)}({', '.join(parts)}){power}"
        if is_timed and len(parts) == 1 and (declared or parts == ["t"]):
            if not declared:
                names.timed.setdefault(key, self.line)
            return self.use(key) + f"({parts[0]})" * (parts != ["t"]) + power
        if len(parts) > 1 or is_timed or _is_atom(parts[0]):
            call = f"{key}({_shown(', '.join(parts))})"
            raise self.error(
                f"{call} is ambiguous: it may be a function, which nothing here defines, or a "
                "product. Add its definition, or write \\cdot"
            )
        self.at = start
        return self.use(key)


def _shown(formula: str) -> str:
    return formula.replace("{", "").replace("}", "")[-30:]


def _outside_brackets(formula: str) -> str:
    depth, found = 0, []
    for char in formula:
        depth += (char in "({") - (char in ")}")
        if not depth:
            found.append(char)
    return "".join(found)


def _is_product(formula: str) -> bool:
    return not set("+-") & set(_outside_brackets(formula))


def _is_atom(formula: str) -> bool:
    return not set("+-*/^") & set(_outside_brackets(formula))


def _tight(formula: str, needed: bool) -> str:
    return f"({formula})" if needed and not _is_atom(formula) else formula
