"""What the reports of all analyses share: their order, their outcome, their checks and skipped steps."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from epistab.model.model import Model
from epistab.numeric.equilibria.listing import Equilibria, labelled
from epistab.report.figures import plots
from epistab.report.formulas import number_math
from epistab.report.writer import Writer
from epistab.runtime.errors import EpistabError
from epistab.runtime.steps import Skipped
from epistab.verification.checks.check import Check
from epistab.verification.checks.perturbation import PerturbedRun

Section = Callable[[Writer, Any], None]


def write_report(
    out: Writer,
    result: Any,
    summary: Section,
    write_model: Callable[[Writer, Model], None],
    sections: Sequence[Section],
    runs: Sequence[PerturbedRun] = (),
) -> None:
    """A full report opens with the summary and the model. A brief one closes with the summary."""
    if not out.brief:
        summary(out, result)
        out.heading("Model")
        write_model(out, result.model)
    for section in sections:
        section(out, result)
    write_checked(out, result.checks, result.skipped, runs)
    if out.brief:
        out.heading("Summary")
        summary(out, result)


def write_outcome(
    out: Writer,
    checks: Sequence[Check],
    notes: Sequence[str],
    found: Equilibria | None = None,
    warning: str = "",
) -> None:
    """The ``warning`` follows the count of failed checks."""
    if found:
        listed = "; ".join(f"{label}, {e.kind} and {e.stability}" for label, e in labelled(found))
        out.text(f"Found: {listed}.")
    if failed := sum(not check.passed for check in checks):
        out.text(f"{failed} of {len(checks)} cross-checks FAILED.{warning}")
    elif checks:
        out.text(f"All {len(checks)} cross-checks passed.")
    for note in notes:
        out.text(note)


def write_checks(out: Writer, checks: Sequence[Check]) -> None:
    header = ["check", "result", "discrepancy", "tolerance"]
    if not out.brief:
        header.append("detail")
    rows = []
    for c in checks:
        numbers = number_math(c.discrepancy, 2), number_math(c.tolerance, 2)
        rows.append((c.name, "passed" if c.passed else "FAILED", *numbers, c.detail)[: len(header)])
    out.table(header, rows)
    for check in checks:
        if out.brief and not check.passed and check.detail:
            out.text(f"{check.name}: {check.detail}.")


def write_checked(
    out: Writer, checks: Sequence[Check], skipped: Sequence[Skipped], runs: Sequence[PerturbedRun] = ()
) -> None:
    if checks:
        out.heading("Cross-checks")
        write_checks(out, checks)
    if runs:
        caption = (
            "A small disturbance of each equilibrium under the nonlinear equations, beside the rate "
            "that its rightmost root predicts."
        )
        out.figure(caption, lambda: plots.disturbances(runs[:6]))
    steps_by_reason: dict[str, list[str]] = {}
    for one in skipped:
        if not (out.brief and one.step.startswith("Check of")):
            reason = one.reason if one.reason.endswith("?") else f"{one.reason}."
            advice = " --budget gives it more time." if one.timed_out else ""
            steps_by_reason.setdefault(reason + advice, []).append(one.step)
    if steps_by_reason:
        out.heading("Steps without a result")
    for reason, steps in steps_by_reason.items():
        out.text(f"{'; '.join(steps)}: {reason}")


def direction_in_words(direction: str) -> str:
    return "too near a change of direction to decide" if direction == "undecided" else direction


@contextmanager
def time_course(out: Writer) -> Iterator[None]:
    """A section whose simulation may fail without ending the report."""
    out.heading("Time course")
    try:
        yield
    except EpistabError as error:
        out.text(f"There is no simulation: {error}.")
