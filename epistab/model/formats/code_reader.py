"""The right-hand side of a model as it is written for a solver in R (deSolve), Python or MATLAB.

Nothing is run. Assignments are read in the model language, and the lines around them are passed over.
"""

import re
from collections.abc import Iterator
from itertools import accumulate

from epistab.model.formats.translation import Translation
from epistab.model.language import text
from epistab.runtime import limits
from epistab.runtime.errors import ModelError, on_line

_NAME = r"[^\W\d]\w*"
_OWN_STATEMENT = re.compile(r"(?:infected|real|dfe)\s*:|(?:assume|new_infections|claim)\s+[^\s=<]")
_HEADER = re.compile(
    rf"(?:def\s+\w+|function\s+(?:\[?(?P<result>\w+)\]?\s*=\s*)?\w+|\w+\s*=\s*function)\s*\((?P<arguments>[^()]*)\)"
    rf"\s*(?:->[^:]*)?:?|{_NAME}\s*=\s*@\((?P<inline>[^()]*)\)\s*(?P<body>\[.*\])",
    re.S,
)
_SCAFFOLD = re.compile(
    r"(?:import|from|global|clear|clc|close|format)\b(?!\s*=).*|end(?:function)?|(?:library|require)\(.*"
    r"|\w+\s*=\s*(?:zeros|empty|numeric)(?:_like)?\(.*",
    re.S,
)
_SOLVER = re.compile(
    r"\b(?:ode\w*|lsoda|solve_ivp|seq|linspace|arange|plot|matplot|print|legend|figure)\(|^plt\."
)
_INITIAL = re.compile(r"[xyu]_?0|(?:init|state|start)\w*|\w+_?ini(?:t|tial)?", re.I)
_LIST = re.compile(r"(?:c|list|dict|array|unlist)?\s*[(\[{](.*)[)\]}]\s*'?", re.S)
_WORDS = {"ifelse": "if", "lambda_": "lambda"}
_WORDS |= {"pmin": "min", "minimum": "min", "pmax": "max", "maximum": "max"}


def _split(code: str, marks: str = ",;") -> list[str]:
    """At these marks outside brackets."""
    found, depth = [""], 0
    for char in code:
        depth += (char in "([{") - (char in ")]}")
        if char in marks and not depth:
            found.append("")
        else:
            found[-1] += char
    return [part.strip() for part in found if part.strip()]


def _items(code: str) -> list[str] | None:
    """Of a list in any of the three languages, or None. R's list(c(...), ...) gives those of its first."""
    match = _LIST.fullmatch(code)
    depths = accumulate((char in "([{") - (char in ")]}") for char in match[1]) if match else [-1]
    if not match or min(depths, default=0) < 0:  # as in (a + b)*(c + d)
        return parts if len(parts := _split(code, ",")) > 1 else None
    parts = _split(match[1], ",;")
    if code.startswith("[") and "," not in code:
        # MATLAB also parts entries by lines, and plain ones by spaces.
        parts = _split(match[1], ";\n " if re.fullmatch(r"[\w.;\s]+", match[1]) else ";\n")
    return (_items(parts[0]) or parts) if len(parts) == 1 or (parts and code.startswith("list")) else parts


def _plain(code: str, is_r: bool) -> str:
    code = re.sub(r"\b(?:np|numpy|math|jnp|scipy\.integrate|integrate)\.", "", code.replace("<-", "="))
    code = re.sub(r"\.([*/^])", r"\1", code)
    keyed = rf"""\b{_NAME}\[\[?["']([\w.]+)["']\]\]?|\b{_NAME}\$([\w.]+)"""  # p["beta"] or p$beta
    code = re.sub(keyed, r"\1\2", code)
    dotted = rf"\b{_NAME}(?:\.\w+)+"  # one name in R, and else a field
    code = re.sub(dotted, lambda m: m[0].replace(".", "_") if is_r else m[0].rpartition(".")[2], code)
    return re.sub(_NAME, lambda m: _WORDS.get(m[0], m[0]), re.sub(r"\b(\d+)L\b", r"\1", code))


def _statements(source: str) -> Iterator[tuple[int, str]]:
    is_r = "<-" in source or "as.list" in source
    is_matlab = not is_r and not re.search(r"^\s*(?:def|return|import)\b", source, re.M)
    source = re.sub(r'(?s)""".*?"""', lambda match: "\n" * match[0].count("\n"), source)
    start, pending, blocks = 0, "", 0  # blocks are R's braces, with the brackets around them
    for number, line in enumerate(text.lines(source), 1):
        code = text.code_of(line.partition("%")[0] if is_matlab else line, number, keep="{}").strip()
        if is_r:
            code, opened = re.subn(r"(?:return\s*\(\s*)?with\s*\(.*,\s*\{|(?<=\))\s*\{|^\{", ";", code)
            blocks += opened
            code = re.sub(r"\}[\s)}]*$", "", code) if blocks else code
        start, pending = start if pending else number, pending + code
        if len(pending) > limits.FOREIGN_LINE:
            raise ModelError(
                f"a statement is longer than the limit of {limits.FOREIGN_LINE} characters", start
            )
        if re.search(r"(?:\.\.\.|\\|[-+*/^=,])$", code):
            pending = re.sub(r"(?:\.\.\.|\\)$", "", pending) + " "
        elif sum(map(pending.count, "([{")) > sum(map(pending.count, ")]}")):
            pending += "\n" if is_matlab else " "
        else:
            own = _OWN_STATEMENT.match(pending) or _SOLVER.search(pending)
            yield from ((start, part) for part in ([pending] if own else _split(_plain(pending, is_r), ";")))
            pending = ""
    if pending.strip():
        raise ModelError("this statement does not end", start)


class _Body:
    def __init__(self) -> None:
        self.found = Translation("Read from code")
        self.assigned: dict[str, tuple[int, str]] = {}
        self.listed: dict[str, tuple[int, list[str]]] = {}
        self.members: dict[str, dict[int, str]] = {}  # the names given to the entries of a vector
        self.rates: dict[int, tuple[int, str]] = {}  # by position
        self.arguments: list[str] = []
        self.result = self.vector = ""  # the names of the vectors of rates and of states

    def _assign(self, name: str, value: str, line: int) -> None:
        if name in self.assigned:
            raise ModelError(f"'{name}' is assigned twice, first on line {self.assigned[name][0]}")
        if name != value:  # beta = p["beta"]
            self.assigned[name] = line, value

    def _returned(self, code: str, line: int) -> None:
        items = _items(code) or [code]
        if len(items) == 1 and items[0] in self.listed:
            line, items = self.listed.pop(items[0])
        if not self.rates:
            self.rates = {n: (line, item) for n, item in enumerate(items)}

    def _assignment(self, left: str, right: str, line: int) -> None:
        targets, items = _items(left) or [left], _items(right)
        entry = re.fullmatch(rf"({_NAME})[(\[]+(\d+)[)\]]+", right)
        may_index = entry and (entry[1] in self.arguments or "[" in right or not self.arguments)
        if slot := re.fullmatch(rf"({_NAME})[(\[](\d+)(?:,\s*1)?[)\]]", left):
            if self.result not in ("", slot[1]) or int(slot[2]) in self.rates:
                raise ModelError(
                    f"'{left}' is not read: only the derivatives may be set one by one, each once"
                )
            self.result, self.rates[int(slot[2])] = slot[1], (line, right)
        elif not all(re.fullmatch(_NAME, target) for target in targets):
            raise ModelError(f"'{left[:40]}' is not a name")
        elif len(targets) > 1 and items and len(items) == len(targets):
            for target, item in zip(targets, items, strict=True):
                self._assignment(target, item, line)
        elif len(targets) > 1:
            self.members[right] = dict(enumerate(targets))
        elif entry and may_index and entry[1] not in ("exp", "log", "sqrt"):
            self.members.setdefault(entry[1], {})[int(entry[2])] = left
        elif items and (len(items) > 1 or "=" in right or ":" in right or left == self.result):
            self.listed[left] = line, items
        else:
            self._assign(left, right, line)

    def read(self, code: str, line: int) -> None:
        if _OWN_STATEMENT.match(code):
            self.found.add(code, line)
        elif _SOLVER.search(code):
            self.found.note("Calls of solvers and plots are passed over.")
        elif header := _HEADER.fullmatch(code):
            if self.arguments:
                raise ModelError("only one function is read. Write the others as f(x) = ... in a model file")
            names = _split(header["arguments"] or header["inline"] or "", ",")
            self.arguments = [re.split("[:=]", name)[0].strip() for name in names]
            self.result = header["result"] or ""
            for name, _, default in (name.partition("=") for name in names if "=" in name):
                self._assign(name.partition(":")[0].strip(), default.strip(), line)
            if header["body"]:
                self._returned(header["body"], line)
        elif re.match(r"(?:if|else|elif|elseif|for|while|switch)\b", code):
            raise ModelError("branches and loops are not read. Write a choice as ifelse(condition, a, b)")
        elif returned := re.fullmatch(r"return\b\s*(.*)|((?:list|c)\(.*)", code, re.S):
            self._returned(returned[1] or returned[2] or self.result, line)
        elif not _SCAFFOLD.fullmatch(code):
            if not (assignment := re.fullmatch(r"([^=]+?)\s*=(?!=)\s*(.+)", code, re.S)):
                raise ModelError(
                    f"'{code[:40]}' is no assignment. Give only the right-hand side and the values"
                )
            self._assignment(assignment[1], assignment[2], line)

    def _uses(self, name: str) -> bool:
        values = (value for _, value in (*self.assigned.values(), *self.rates.values()))
        return any(re.search(rf"\b{name}\b", value) for value in values)

    def _states_by_name(self) -> list[str]:
        """From rates called dS, dSdt, dS_dt or Sdot. Without a list of them, dI = 0.1 is a parameter."""
        pattern = r"d_?(\w+?)_?dt|(\w+?)_?dot|d_?(\w+)"
        if not self.rates:
            for name, (line, value) in self.assigned.items():
                match, is_formula = re.fullmatch(pattern, name), re.search(r"(?<![\d.])[^\W\d]", value)
                if not (match and is_formula):
                    continue
                state = match[1] or match[2] or match[3]
                is_spelt_so = not match[3] or len(state) == 1 or state[0].isupper()  # unlike "duration"
                is_needed = self._uses(state) and state not in self.assigned
                if is_needed or (not self._uses(name) and (is_spelt_so or self._uses(state))):
                    self.rates[len(self.rates)] = line, name
        found = []
        for line, rate in self.rates.values():
            if not (match := re.fullmatch(pattern, rate.partition("=")[0].strip())):
                raise ModelError(f"which state has the rate '{rate[:30]}'? Call it dS for the state S", line)
            found.append(match[1] or match[2] or match[3])
        return found

    def _states(self) -> list[str]:
        """In the order of the rates. The vector of states is among the first two arguments."""
        if self.result in self.listed and not self.rates:
            self._returned(self.result, self.listed[self.result][0])
        for name in [own for own in self.listed if re.fullmatch(r"d\w+", own) and not self.rates]:
            self._returned(name, self.listed[name][0])
        self.rates = dict(sorted(self.rates.items()))
        texts = " ".join(value for _, value in (*self.assigned.values(), *self.rates.values()))
        for vector in self.arguments[:2] or [*self.members, "y", "x", "u"]:
            places = {int(n) for n in re.findall(rf"\b{vector}[(\[](\d+)[)\]]", texts)}
            named = self.members.get(vector, {})
            if self.rates and (named or places):
                base = 0 if 0 in (*named, *places) else 1
                if max(*named, *places, 0) >= base + len(self.rates):
                    line = next(iter(self.rates.values()))[0]
                    raise ModelError(
                        f"'{vector}' has more entries than the {len(self.rates)} derivatives", line
                    )
                places = set(range(base, base + len(self.rates)))
                self.vector = vector
                self.members[vector] = {n: named.get(n, f"{vector}{n}") for n in sorted(places)}
                return list(self.members[vector].values())
        return self._states_by_name()

    def _written(self, value: str, states: list[str], rates: dict[str, str]) -> str:
        """With the names of the states and the time, and the rates that other formulas use written out."""
        value = re.sub(
            rf"({_NAME})[(\[](\d+)[)\]]", lambda m: self.members.get(m[1], {}).get(int(m[2]), m[0]), value
        )
        value = re.sub(rf"\bsum\({self.vector or '(?:y|x|state)'}\)", f"({' + '.join(states)})", value)
        times = {name: "t" for name in self.arguments[:2] if name.lower() in ("time", "times")}
        return re.sub(_NAME, lambda m: f"({rates[m[0]]})" if m[0] in rates else times.get(m[0], m[0]), value)

    def translation(self) -> Translation:
        states, found = self._states(), self.found
        rates: dict[str, str] = {}
        if not states:
            raise ModelError("the model has no equations. Write them as S' = ..., or in code as dS = ...")
        for state, (line, rate) in zip(states, self.rates.values(), strict=True):
            name = rate.rpartition("=")[2].strip()
            if name in self.listed:
                raise ModelError(
                    f"the rate '{name}' is a list. Give each state its own", self.listed[name][0]
                )
            line, value = self.assigned.pop(name, (line, name))
            rates[name] = self._written(value, states, rates)
            found.add(f"{state}' = {rates[name]}", line)
        for vector, (line, items) in self.listed.items():
            places = states if _INITIAL.fullmatch(vector) else list(self.members.get(vector, {}).values())
            for n, item in enumerate(items):
                named = re.fullmatch(rf"""["']?({_NAME})["']?\s*[=:]\s*(.+)""", item, re.S)
                if not named and len(items) != len(places):
                    found.note(f"The list {vector} is passed over, since its entries have no names.")
                    break
                with on_line(line):
                    self._assign(named[1] if named else places[n], named[2] if named else item, line)
        for name, (line, value) in self.assigned.items():
            left = f"{name}(0)" if name in states else name
            found.add(f"{left} = {self._written(value, states, rates)}", line)
        found.rows = [(" ".join(row.split()), line) for row, line in found.rows]
        return found


def read_code(source: str) -> Translation:
    body = _Body()
    for line, code in _statements(source):
        with on_line(line):
            body.read(code, line)
    return body.translation()
