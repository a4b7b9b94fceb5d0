"""Results as CSV."""

import csv
import io
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from epistab.analyses.bifurcations import Bifurcations
from epistab.analyses.crossings import Crossings
from epistab.numeric.dynamics.simulation import Simulation
from epistab.numeric.equilibria.listing import Equilibria, labelled
from epistab.numeric.sweep.results import Sweep
from epistab.verification.claims.verdicts import Verification


def csv_text(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    guarded = (
        ["'" + c if isinstance(c, str) and c.startswith(tuple("=+-@\t\r")) else c for c in row]
        for row in (header, *rows)
    )
    csv.writer(buffer, lineterminator="\n").writerows(guarded)
    return buffer.getvalue()


def claims_csv(found: Verification) -> str:
    rows = ([v.name, v.statement, v.verdict, v.method] for v in found)
    return csv_text(["name", "statement", "verdict", "method"], rows)


def simulation_csv(run: Simulation) -> str:
    courses = {**run.states, **run.outputs}
    rows = np.column_stack([run.times, *courses.values()]).tolist()
    return csv_text(["time" if "t" in courses else "t", *courses], rows)


def branches_csv(found: Bifurcations) -> str:
    """A periodic orbit has two rows: the least and the greatest value of each state."""
    rows = []
    for n, branch in enumerate(found.branches):
        table = np.column_stack([branch.values, *branch.states.values()]).tolist()
        rows += [
            [n, branch.kind, verdict, "", *row] for verdict, row in zip(branch.stability, table, strict=True)
        ]
    for n, cycles in enumerate(found.cycles, len(found.branches)):
        for kind, extremes in (("cycle, least", cycles.least), ("cycle, greatest", cycles.greatest)):
            table = np.column_stack([cycles.periods, cycles.values, *extremes.values()]).tolist()
            rows += [[n, kind, verdict, *row] for verdict, row in zip(cycles.stability, table, strict=True)]
    header = ["branch", "kind", "stability", "period", found.parameter, *map(str, found.model.states)]
    return csv_text(header, rows)


def sweep_csv(found: Sweep) -> Iterator[str]:
    """One chunk at a time. What failed is empty, and the last column says why."""
    yield csv_text([*found.parameters, *found.quantities, "error"], [])
    for columns, failures in found.store:
        rows = [
            [*(f"{value:.15g}" if value == value else "" for value in row), ""] for row in columns.T.tolist()
        ]
        lines = [",".join(row) + "\n" for row in rows]
        for n, reason in failures.items():
            lines[n] = lines[n][:-1] + csv_text([reason], [])
        yield "".join(lines)


def crossings_csv(found: Crossings) -> str:
    names = ["value", "omega", "direction", "multiplicity", "kind", "branch"]
    listed = sorted((*found.crossings, *found.zero_crossings), key=lambda crossing: crossing.value)
    rows = ([*(getattr(c, name) for name in names), *c.state.values()] for c in listed)
    return csv_text([*names, *map(str, found.model.states)], rows)


def equilibria_csv(found: Equilibria | None) -> str:
    header = ["equilibrium", "kind", "stability", "unstable_roots", "rightmost_re", "rightmost_im"]
    rows = []
    for label, e in labelled(found):
        root = ("", "") if e.rightmost is None else (e.rightmost.real, e.rightmost.imag)
        rows.append([label, e.kind, e.stability, e.unstable_roots, *root, *e.state.values()])
    return csv_text([*header, *(found[0].state if found else ())], rows)
