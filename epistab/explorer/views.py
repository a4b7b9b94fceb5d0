"""What the page asks for, as plain data."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import epistab
from epistab.explorer.live import Live
from epistab.model.equilibrium_sets import DFE
from epistab.numeric.equilibria.threshold import cached_split
from epistab.numeric.solvers.compiled import Array
from epistab.report import render
from epistab.report.formats import html
from epistab.report.formulas import to_math
from epistab.runtime.errors import EpistabError
from epistab.symbolic.structure.siphons import infected_advice
from epistab.symbolic.threshold.transmission import transmission_parameters

_MOST_SHOWN = 12  # states


def _numbers(values: Array) -> list[float | None]:
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in values]


def _or_message(compute: Callable[[], Any]) -> Any:
    """One panel's failure leaves the others."""
    try:
        return compute()
    except EpistabError as error:
        return {"message": getattr(error, "cause", str(error))}


def description(live: Live) -> dict[str, Any]:
    model, names = live.model, [p.name for p in live.ranges]
    rates = []
    with suppress(EpistabError):
        if model.infected and not model.structure:
            rates = [p.name for p in transmission_parameters(model, cached_split(model)) if p.name in names]
    sliders = [
        {
            "name": p.name,
            "label": html.mathml(to_math(p).tex),
            "value": float(model.values[p]),
            "low": low,
            "high": high,
        }
        for p, (low, high) in live.ranges.items()
    ]
    states = [x.name for x in dict.fromkeys((*model.infected, *model.states))][:_MOST_SHOWN]
    vary, notes = next(iter(rates + names), ""), [*model.notes, *infected_advice(model)]
    return {"name": model.name, "sliders": sliders, "vary": vary, "states": states, "notes": notes}


def formulas(live: Live) -> dict[str, Any]:
    model = live.model
    if not model.structure:  # the values are the sliders' to show
        model = replace(model, values={}, real=model.real | {p for p, v in model.values.items() if v < 0})
    steps: list[tuple[str, Callable[[], Any]]] = [("Equations", lambda: model)]
    if model.infected and not model.structure:
        at_rest = epistab.characteristic_equation if model.delays else epistab.characteristic_polynomial
        steps += [
            ("Disease-free state", lambda: epistab.disease_free_state(model)),
            ("Next-generation matrix", lambda: epistab.next_generation(model)),
            ("Reproduction number", lambda: epistab.reproduction_number(model)),
            ("Characteristic equation at the disease-free state", lambda: at_rest(model, at=DFE.name)),
        ]

    def section(step: Callable[[], Any]) -> dict[str, str]:
        return {"html": html.page(render.document(step()), whole=False)}

    return {"sections": [{"title": title} | _or_message(partial(section, step)) for title, step in steps]}


def state(live: Live, values: Array, until: float | None) -> dict[str, Any]:
    def equilibria() -> dict[str, Any]:
        found, complete = live.equilibria(values)
        rows = [
            {
                "kind": f"{rest.kind}, one of a family" if rest.is_family else rest.kind,
                "stability": rest.stability,
                "state": dict(zip(rest.state, _numbers(np.array(list(rest.state.values()))), strict=True)),
                "re": _numbers(rest.eigenvalues.real[:60]),
                "im": _numbers(rest.eigenvalues.imag[:60]),
            }
            for rest in found
        ]
        return {"rows": rows, "complete": complete}

    def course() -> dict[str, Any]:
        times, courses = live.course(values, until)
        states = [{"name": name, "values": _numbers(courses[name])} for name in list(courses)[:_MOST_SHOWN]]
        return {"times": _numbers(times), "states": states}

    live.at(values)
    return {
        "r0": _or_message(lambda: {"value": _numbers(np.array([live.r0(values)]))[0]}),
        "equilibria": _or_message(equilibria),
        "course": _or_message(course),
    }


def diagram(live: Live, values: Array, varied: int, shown: str) -> dict[str, Any]:
    def compute() -> dict[str, Any]:
        live.at(values)
        found = live.diagram(values, varied)
        name = live.model.members(shown, live.model.states, "state")[0].name
        return {
            "branches": [
                {"values": _numbers(b.values), "state": _numbers(b.states[name]), "stability": b.stability}
                for b in found.branches()
            ],
            "points": [
                {"type": p.type, "value": p.value, "state": p.state[name]} for p in found.points if p.inside
            ],
            "notes": list(found.remarks),
        }

    return _or_message(compute)
