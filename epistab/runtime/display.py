"""How models and results show themselves: the one place where lower layers reach ``report``."""

from os import PathLike
from types import ModuleType
from typing import Any


def _render() -> ModuleType:
    from epistab.report import render

    return render


class Displayable:
    """Renders as text (``print``), LaTeX, HTML, JSON and, in Jupyter, as typeset mathematics."""

    def __str__(self) -> str:
        return _render().text(self)

    def to_latex(self) -> str:
        """A LaTeX fragment that needs amsmath, amssymb, graphicx and longtable."""
        return _render().latex_fragment(self)

    def to_html(self) -> str:
        """An HTML fragment with MathML formulas and embedded figures."""
        return _render().html_fragment(self)

    def to_json(self) -> dict[str, Any]:
        """Plain data for :func:`json.dumps`."""
        return _render().json_data(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a whole document atomically, in the format that the file's ending names."""
        _render().save(self, path)

    def _repr_html_(self) -> str:
        return self.to_html()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": str(self)}  # IPython would prefer a dataclass's own repr

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
