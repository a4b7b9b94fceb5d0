"""What each numeric result says."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from epistab.model.claims.statements import R0
from epistab.numeric.dynamics.simulation import Simulation
from epistab.numeric.equilibria.listing import Equilibria, Equilibrium, labelled
from epistab.numeric.equilibria.threshold import Threshold
from epistab.report.document import Paragraph
from epistab.report.figures import plots
from epistab.report.formulas import Math, number_math
from epistab.report.sections.symbolic_sections import MOST_ROWS, write_state
from epistab.report.writer import Cell, Writer
from epistab.runtime.words import counted

_COLUMNS = 3  # of equilibria, in one table


def label_math(label: str) -> Math:
    return Math(rf"\mathcal{{E}}_{{{label[1:]}}}", label)


def r0_to_its_accuracy(out: Writer, value: float, error: float, most_digits: int) -> Math:
    digits = int(np.clip(np.log10(value / error), 1, most_digits)) if error else most_digits
    return out.valued(R0, value, digits)


def write_threshold(out: Writer, found: Threshold) -> None:
    out.sentence("At these values {}.", r0_to_its_accuracy(out, found.value, found.error, 10))


class EquilibriumLayout:
    """What a class of model adds to the table of equilibria, and says of a spectrum below it."""

    def rows(self, found: Sequence[Any]) -> list[list[Cell]]:
        return []

    def draw(self, out: Writer, columns: Sequence[tuple[str, Any]]) -> None:
        if drawn := [(label, e.eigenvalues) for label, e in columns if len(e.eigenvalues)][:6]:
            out.figure(
                "Characteristic roots. The shaded half is unstable; wide ranges have logarithmic axes.",
                lambda: plots.spectra(drawn),
            )

    def remark(self, out: Writer, name: Cell, found: Any) -> None:
        if np.isfinite(line := found.spectrum.line):
            located = ", all located; the argument principle gives the same count."
            count = (found.eigenvalues.real > line).sum()
            out.text(name, f" has {counted(count, 'root')} right of ", number_math(line, 3), located)


_PLAIN = EquilibriumLayout()


def _write_columns(
    out: Writer, columns: Sequence[tuple[str, Equilibrium]], layout: EquilibriumLayout
) -> None:
    found = [equilibrium for _, equilibrium in columns]
    names = list(found[0].state)
    rows: list[list[Cell]] = [
        ["kind", *(f"{e.kind} family" if e.family else e.kind for e in found)],
        ["stability", *(e.stability for e in found)],
        ["unstable roots", *("" if e.unstable_roots is None else str(e.unstable_roots) for e in found)],
        ["rightmost root", *("" if e.rightmost is None else number_math(e.rightmost, 5) for e in found)],
        *([sp.Symbol(name), *(e.state[name] for e in found)] for name in names[:MOST_ROWS]),
    ]
    for strain in dict.fromkeys(name for e in found for name in e.invasion or ()):
        rows.append([f"invasion by {strain}", *((e.invasion or {}).get(strain, "") for e in found)])
    rows += layout.rows(found)
    out.table(["", *(label_math(label) if label else "" for label, _ in columns)], rows)
    if len(names) > MOST_ROWS:
        out.text(f"The JSON output has the other {len(names) - MOST_ROWS} states.")
    for label, equilibrium in columns:
        name: Cell = label_math(label) if label else "This"
        if family := equilibrium.family:
            member = f"one member of a family of dimension {family.dimension}"
            out.text(name, f" is {member}. Stability is that of this member.")
            if family.state:
                free = out.listed(family.free[:MOST_ROWS])
                out.sentence("The family, with {} free within the domain:", free)
                write_state(out, family.state, "*")
                out.equations((sp.S.Zero, equation) for equation in family.equations)
        if equilibrium.spectrum is None:
            out.text("The stability of ", name, f" is undecided: {equilibrium.why_undecided}.")
        else:
            layout.remark(out, name, equilibrium)


def write_equilibrium(out: Writer, equilibrium: Equilibrium, layout: EquilibriumLayout = _PLAIN) -> None:
    _write_columns(out, [("", equilibrium)], layout)


def write_equilibria(out: Writer, found: Equilibria, layout: EquilibriumLayout = _PLAIN) -> None:
    columns = labelled(found)
    for start in range(0, len(columns), _COLUMNS):
        _write_columns(out, columns[start : start + _COLUMNS], layout)
    if found.complete:
        out.text(f"The domain holds {'no other' if columns else 'no'} equilibrium: proved by {found.method}.")
    else:
        outcome = "There may be others" if columns else "None was found"
        out.text(f"{outcome}. The list comes from {found.method}.")
    if not out.brief:
        layout.draw(out, columns)


def write_simulation(out: Writer, run: Simulation) -> None:
    template = "From time 0 to {}, with a relative tolerance of {} for each step."
    out.sentence(template, run.times[-1], run.tolerance)
    write_courses(out, run)


def write_courses(out: Writer, run: Simulation) -> None:
    for note in run.notes:
        if Paragraph((note,)) not in out.blocks:
            out.text(note)
    courses = list({**run.states, **run.outputs}.items())
    rows = (
        [sp.Symbol(name), y[0], y[-1], y.min(), y.max(), run.times[y.argmax()]]
        for name, y in courses[:MOST_ROWS]
    )
    out.table(["", "first", "last", "least", "greatest", "at time"], rows)
    if len(courses) > MOST_ROWS:
        out.text(f"The CSV and JSON outputs have the other {len(courses) - MOST_ROWS}.")
    out.figure("Time courses.", lambda: plots.time_courses(run))
