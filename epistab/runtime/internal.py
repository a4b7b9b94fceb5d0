"""Marks for what the package shares among its modules but does not promise to users.

A marked field, property or method is left out of JSON, of ``repr`` and of ``dir``, and so of tab
completion. A leading underscore means more: only the module that defines such a name may use it.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


def internal(function: F) -> F:
    """Marks a method, or the function under a property."""
    function.is_internal = True  # type: ignore[attr-defined]
    return function


def internal_field(default: Any = dataclasses.MISSING) -> Any:
    return dataclasses.field(default=default, repr=False, metadata={"is_internal": True})


def public_fields(result: Any) -> list[str]:
    return [own.name for own in dataclasses.fields(result) if not own.metadata]


class HasInternals:
    def __dir__(self) -> list[str]:
        def is_marked(name: str) -> bool:
            member = inspect.getattr_static(type(self), name, None)
            return hasattr(getattr(member, "func", getattr(member, "fget", member)), "is_internal")

        hidden = {own.name for own in dataclasses.fields(self) if own.metadata}  # type: ignore[arg-type]
        return [name for name in super().__dir__() if name not in hidden and not is_marked(name)]
