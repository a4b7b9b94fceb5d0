"""How a kind of result is shown."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from epistab.model.model import Model
from epistab.report.writer import Writer


@dataclass(frozen=True)
class Presentation:
    """A result that ``has_summary`` prints only that. ``pictured`` is the part whose figures are saved."""

    title: str
    write: Callable[[Writer, Any], None]
    csv: Callable[[Any], Iterable[str]] | None = None
    pictured: Callable[[Any], Any] | None = None
    has_summary: bool = False


def itself(result: Any) -> Any:
    return result


def of_analysis(write: Callable[[Writer, Any], None], csv: Callable[[Any], str]) -> Presentation:
    return Presentation(
        "Stability analysis",
        write,
        lambda analysis: csv(analysis.equilibria),
        lambda analysis: analysis.equilibria or analysis.model,
        has_summary=True,
    )


@dataclass(frozen=True)
class ClassReport:
    write_model: Callable[[Writer, Model], None]
    write_equilibria: Callable[[Writer, Any], None]
    presentations: Mapping[type, Presentation]
