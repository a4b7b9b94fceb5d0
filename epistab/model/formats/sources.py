"""Which format a text is in, and which a file name asks for."""

import re
from collections.abc import Callable
from importlib import import_module

from epistab.model.errors import ModelError
from epistab.model.formats.translation import Translation
from epistab.model.model import Model

FORMATS = ("model", "sbml", "xpp", "latex")
_ENDINGS = {".xml": "sbml", ".sbml": "sbml", ".ode": "xpp", ".tex": "latex", ".latex": "latex"}
EXPORTS = (".model", ".xml", ".sbml", ".ode")
_LATEX = re.compile(r'^[^#"\n]*[\\¥](?:[dt]?frac|dot|begin)(?![A-Za-z])', re.M)
_XPP = re.compile(r"^[ \t]*(?:(?:par|param|init)[ \t]+\w+[ \t]*=|done[ \t\r]*$)", re.M | re.I)


def format_of(source: str, ending: str = "") -> str:
    """By what only one format can hold, and else by the file's ending."""
    if re.match(r"\s*<[?!A-Za-z]", source):
        return "sbml"
    if _LATEX.search(source):
        return "latex"
    return "xpp" if _XPP.search(source) else _ENDINGS.get(ending.lower(), "model")


def translated(source: str, format: str) -> Translation:
    if format not in FORMATS[1:]:
        raise ModelError(f"'{format}' is not a format. The formats are {', '.join(FORMATS)}")
    read: Callable[[str], Translation] = getattr(
        import_module(f"epistab.model.formats.{format}_reader"), f"read_{format}"
    )
    return read(source)


def exported(model: Model, ending: str) -> str:
    if ending == ".model":
        from epistab.model.writing import model_file

        return model_file(model)
    if ending == ".ode":
        from epistab.model.formats.xpp_writer import xpp_text

        return xpp_text(model)
    from epistab.model.formats.sbml_writer import sbml_text

    return sbml_text(model)
