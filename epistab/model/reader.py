"""Build a :class:`Model` from text, a file or a catalog name."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

from epistab.model import names, text
from epistab.model.age_reader import age_model
from epistab.model.builder import Builder
from epistab.model.declarations import Declarations
from epistab.model.errors import ModelError
from epistab.model.model import Model
from epistab.model.resolve_delays import with_delays_resolved
from epistab.model.space_reader import space_model
from epistab.model.syntax import Node, parse_statements
from epistab.model.validation import validated

CATALOG = Path(__file__).parent.parent / "catalog"


def _built(nodes: list[Node], folder: Path) -> Model:
    if any(node.kind == "age" for node in nodes):
        return age_model(nodes, folder)
    for node in nodes:
        if node.kind in ("boundary", "demography"):
            raise ModelError("this line needs an age range, such as 'age: a in [0, 80]'", node.line)
    if any(node.kind == "space" for node in nodes):
        return space_model(nodes, folder)
    return with_delays_resolved(Model(**Builder(Declarations(nodes, folder)).fields()))


def parse_model(source: str, name: str = "model", origin: str | None = None, folder: Path = Path()) -> Model:
    try:
        nodes, texts = parse_statements(source), dict(text.statements(source))
        claims = ""
        for line in (node.line for node in nodes if node.kind == "claim"):
            claims += "\n" * (line - 1 - claims.count("\n")) + texts[line] + "\n"
        model = _built([node for node in nodes if node.kind != "claim"], folder)
        return validated(
            replace(model, name=name, description=text.heading(source), _origin=origin, _claims=claims)
        )
    except ModelError as error:
        raise (error.located(origin) if origin else error) from None
    except RecursionError:
        raise ModelError("functions and brackets are nested too deeply", origin=origin) from None


def catalog_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(CATALOG.glob("*.model"))}


def catalog_source(name: str) -> str:
    catalog = catalog_paths()
    if name not in catalog:
        raise ModelError(f"the catalog has no model '{name}'.{names.suggestion(name, catalog)}")
    return text.read_text(catalog[name])


def load_model(path_or_name: str | PathLike[str]) -> Model:
    """Read a file or, where there is no such file, the catalog model of that name."""
    path, catalog = Path(path_or_name), catalog_paths()
    try:
        is_file = path.exists() and not path.is_dir()
    except (OSError, ValueError):
        is_file = False
    if is_file:
        return replace(parse_model(text.read_text(path), path.stem, str(path), path.parent), _path=path)
    if str(path) in catalog:
        return replace(
            parse_model(catalog_source(str(path)), str(path), str(path), CATALOG), _path=catalog[str(path)]
        )
    advice = names.suggestion(path.stem, catalog) or " 'epistab catalog' lists the models."
    raise ModelError(f"'{str(path)[:200]}' is neither a file nor a model of the catalog.{advice}")
