"""How models and results show themselves."""

from os import PathLike
from typing import Any

from epistab.runtime.hooks import filled
from epistab.runtime.internal import HasInternals


class Displayable(HasInternals):
    """Renders as text (``print``), LaTeX, HTML, JSON and, in Jupyter, as typeset mathematics."""

    def __str__(self) -> str:
        return filled("report").text(self)

    def to_latex(self) -> str:
        """A LaTeX fragment that needs amsmath, amssymb, graphicx and longtable."""
        return filled("report").latex_fragment(self)

    def to_html(self) -> str:
        """An HTML fragment with MathML formulas and embedded figures."""
        return filled("report").html_fragment(self)

    def to_json(self) -> dict[str, Any]:
        """Plain data for :func:`json.dumps`."""
        return filled("report").json_data(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a whole document atomically, in the format that the file's ending names."""
        filled("report").save(self, path)

    def _repr_html_(self) -> str:
        return self.to_html()

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": str(self)}  # IPython would prefer a dataclass's own repr

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
