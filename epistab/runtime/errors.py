"""The errors that epistab raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager


class EpistabError(Exception):
    """Base class of every error whose message is meant for the user."""


class ModelError(EpistabError, ValueError):
    """Bad input. The message reads ``origin:line: cause``."""

    def __init__(self, cause: str, line: int | None = None, origin: str | None = None) -> None:
        super().__init__(cause, line, origin)
        self.cause, self.line, self.origin = cause, line, origin

    def __str__(self) -> str:
        if self.origin and self.line:
            return f"{self.origin}:{self.line}: {self.cause}"
        if self.line:
            return f"line {self.line}: {self.cause}"
        return f"{self.origin}: {self.cause}" if self.origin else self.cause

    def located(self, origin: str) -> "ModelError":
        """The same error, naming ``origin`` unless it already names a file."""
        return ModelError(self.cause, self.line, self.origin or origin)


class NotApplicable(EpistabError):
    """The question has no answer for this model, or none by this method. The message says why."""


class BudgetExceeded(EpistabError, TimeoutError):
    """A step was stopped at the end of its time budget, or its process failed. The message says which."""


class ProcessFailed(BudgetExceeded):
    """The process of a step died, or could not take the step. More time would not help.

    It is a ``BudgetExceeded`` so that whatever carries on without a slow step carries on without this one.
    """


@contextmanager
def on_line(line: int, origin: str | None = None) -> Iterator[None]:
    """Gives that line to any ``ModelError`` which names none."""
    try:
        yield
    except ModelError as error:
        raise ModelError(error.cause, error.line or line, error.origin or origin) from None
