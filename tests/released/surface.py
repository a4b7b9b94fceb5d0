"""The public surface as lines of text. `python surface.py > surface.txt` records that of a release."""

import dataclasses
import inspect
from collections.abc import Mapping

import typer.main

import epistab
from epistab.cli.commands import app

AGE = """age: a in [0, 10]
infected: i
i' = beta*(1 - i)*integral(i(s), s, 0, 10) - gamma*i
beta = 0.3
gamma = 1
i(0) = 0.1
"""


def results():
    sir, delayed, line = map(epistab.load, ("sir", "hutchinson", "fisher"))
    by_age = epistab.parse(AGE)
    yield from (model.analyze() for model in (sir, delayed, line, by_age, epistab.load("leaky_vaccine")))
    yield from (model.simulate(1, points=3) for model in (sir, line, by_age))
    yield from (line.wave(), delayed.crossings("tau", 0, 3), epistab.load("competition").portrait())
    yield epistab.load("rosenzweig_macarthur").bifurcate({"K": (0.5, 6)})
    yield sir.sweep({"beta": (0.1, 0.5, 3)})
    yield sir.verify('claim "a": R0 < 1 => stable(dfe)\nclaim "b": stable(dfe)')
    yield epistab.routh_table([1, 2, 3])


def arguments(name, function):
    for n, (argument, own) in enumerate(inspect.signature(function).parameters.items()):
        place = n if own.kind in (own.POSITIONAL_ONLY, own.POSITIONAL_OR_KEYWORD) else "keyword"
        if argument not in ("self", "model"):
            yield f"argument {name} {argument} {place}"


def attributes(value, seen):
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from attributes(item, seen)
    elif dataclasses.is_dataclass(value) and id(value) not in seen:
        seen[id(value)] = value
        fields = {field.name for field in dataclasses.fields(value)} | {"age", "space"}
        for name in (name for name in dir(value) if not name.startswith("_")):
            yield f"attribute {type(value).__name__} {name}"
            yield from attributes(getattr(value, name), seen) if name in fields else ()


def keys(path, value):
    if isinstance(value, list):
        yield from (line for item in value for line in keys(path, item))
    elif isinstance(value, dict):
        for key in value.keys() - {"proofs", "route"}:  # the inside of a certificate has its own format
            yield f"key {path}.{key}"
            yield from keys(f"{path}.{key}", value[key])


def surface():
    lines, seen = {f"name {name}" for name in epistab.__all__}, {}
    for owner in (epistab, epistab.Model):
        for name in (name for name in dir(owner) if not name.startswith("_")):
            if inspect.isfunction(function := getattr(owner, name)):
                lines |= set(arguments(name, function))
    for name, command in typer.main.get_command(app).commands.items():
        lines |= {f"flag {name} {flag}" for own in command.params for flag in own.opts + own.secondary_opts}
    for result in results():
        lines |= {*attributes(result, seen), *keys(type(result).__name__, result.to_json())}
    return lines


if __name__ == "__main__":
    print("\n".join(sorted(surface())))
