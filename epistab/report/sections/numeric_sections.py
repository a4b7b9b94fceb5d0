"""What each numeric result says."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from epistab.model.claims.statements import R0
from epistab.numeric.dynamics.simulation import Simulation
from epistab.numeric.equilibria.listing import Equilibria, Equilibrium, labelled
from epistab.numeric.equilibria.threshold import Threshold
from epistab.report.figures import plots
from epistab.report.formulas import Math, number_math
from epistab.report.sections.symbolic_sections import MOST_ROWS, write_state
from epistab.report.writer import Cell, Writer
from epistab.runtime.steps import Skipped
from epistab.verification.checks.check import Check

_COLUMNS = 3  # of equilibria, in one table


def label_math(label: str) -> Math:
    return Math(rf"\mathcal{{E}}_{{{label[1:]}}}", label)


def write_threshold(out: Writer, found: Threshold) -> None:
    digits = int(np.clip(np.log10(found.value / found.error), 1, 10)) if found.error else 10
    out.text("At these values ", out.math(R0) + Math("=", "=") + number_math(found.value, digits), ".")


class EquilibriumLayout:
    """What a class of model adds to the table of equilibria, and says of a spectrum below it."""

    def rows(self, found: Sequence[Any]) -> list[list[Cell]]:
        return []

    def remark(self, out: Writer, name: Cell, found: Any) -> None:
        if np.isfinite(line := found.spectrum.line):
            located = ", all located; the argument principle gives the same count."
            count = (found.eigenvalues.real > line).sum()
            out.text(name, f" has {count} root(s) right of ", number_math(line, 3), located)


_PLAIN = EquilibriumLayout()


def _write_columns(
    out: Writer, columns: Sequence[tuple[str, Equilibrium]], layout: EquilibriumLayout
) -> None:
    found = [equilibrium for _, equilibrium in columns]
    names = list(found[0].state)
    rows: list[list[Cell]] = [
        ["kind", *(e.kind + " family" * bool(e.family) for e in found)],
        ["stability", *(e.stability for e in found)],
    ]
    rows.append(
        ["unstable roots", *("" if e.unstable_roots is None else str(e.unstable_roots) for e in found)]
    )
    rows.append(
        ["rightmost root", *("" if e.rightmost is None else number_math(e.rightmost, 5) for e in found)]
    )
    rows += [[sp.Symbol(name), *(e.state[name] for e in found)] for name in names[:MOST_ROWS]]
    rows += layout.rows(found)
    out.table(["", *(label_math(label) if label else "" for label, _ in columns)], rows)
    if len(names) > MOST_ROWS:
        out.text(f"The JSON output has the other {len(names) - MOST_ROWS} states.")
    for label, equilibrium in columns:
        name: Cell = label_math(label) if label else "This"
        if family := equilibrium.family:
            out.text(
                name,
                f" is one member of a family of dimension {family.dimension}. Stability is that of "
                "this member.",
            )
            if family.state:
                out.text(
                    "The family, with ", *out.listed(family.free[:MOST_ROWS]), " free within the domain:"
                )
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
        out.text(
            f"{'There may be others' if columns else 'None was found'}. The list comes from {found.method}."
        )
    drawn = [(label, e.eigenvalues) for label, e in columns if len(e.eigenvalues)][:6]
    if drawn and not out.brief:
        out.figure(
            "Characteristic roots. The shaded half is unstable; wide ranges are drawn on logarithmic axes.",
            lambda: plots.spectra(drawn),
        )


def write_checks(out: Writer, checks: Sequence[Check]) -> None:
    header = ["check", "result", "discrepancy", "tolerance"] + ["detail"] * (not out.brief)
    rows = (
        [
            c.name,
            "passed" if c.passed else "FAILED",
            number_math(c.discrepancy, 2),
            number_math(c.tolerance, 2),
            c.detail,
        ]
        for c in checks
    )
    out.table(header, (row[: len(header)] for row in rows))
    for check in checks:
        if out.brief and not check.passed and check.detail:
            out.text(f"{check.name}: {check.detail}.")


def write_simulation(out: Writer, run: Simulation) -> None:
    out.text(
        "From time 0 to ", run.times[-1], ", with a relative tolerance of ", run.tolerance, " for each step."
    )
    write_courses(out, run)


def write_courses(out: Writer, run: Simulation) -> None:
    for note in run.notes:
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


def write_outcome(
    out: Writer, checks: Sequence[Check], notes: Sequence[str], found: Equilibria | None = None
) -> None:
    if found:
        out.text(
            "Found: "
            + "; ".join(f"{label}, {e.kind} and {e.stability}" for label, e in labelled(found))
            + "."
        )
    if checks:
        failed = sum(not check.passed for check in checks)
        out.text(
            f"{failed} of {len(checks)} cross-checks FAILED."
            if failed
            else f"All {len(checks)} cross-checks passed."
        )
    for note in notes:
        out.text(note)


def write_checked(out: Writer, checks: Sequence[Check], skipped: Sequence[Skipped]) -> None:
    if checks:
        out.heading("Cross-checks")
        write_checks(out, checks)
    write_skipped(out, skipped)


def write_skipped(out: Writer, skipped: Sequence[Skipped]) -> None:
    steps_by_reason: dict[str, list[str]] = {}
    for one in skipped:
        if not (out.brief and one.step.startswith("Check of")):
            reason = (
                one.reason
                + "." * (not one.reason.endswith("?"))
                + " --budget gives it more time." * one.timed_out
            )
            steps_by_reason.setdefault(reason, []).append(one.step)
    if steps_by_reason:
        out.heading("Steps without a result")
    for reason, steps in steps_by_reason.items():
        out.text(f"{'; '.join(steps)}: {reason}")
