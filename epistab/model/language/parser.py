"""The parser of the model language. Building its table takes a quarter of a second, so a copy is stored."""

import hashlib
import os
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import lark

from epistab.runtime.errors import EpistabError
from epistab.runtime.files import write_atomically


def _stored_at(grammar: str, starts: list[str]) -> Path:
    key = hashlib.sha256(repr((grammar, starts, lark.__version__)).encode()).hexdigest()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "epistab", f"parser-{key[:16]}")


def parser_of(grammar: str, starts: list[str]) -> lark.Lark:
    """A copy that is missing or damaged, or a folder that cannot be written, only costs time.

    Lark's own cache is not used: it writes in place, and by default to a folder that all users share.
    """
    with suppress(Exception), _stored_at(grammar, starts).open("rb") as file:
        return lark.Lark.load(file)
    parser = lark.Lark(grammar, parser="lalr", lexer="basic", start=starts)
    parser.save(table := BytesIO())
    with suppress(OSError, RuntimeError, EpistabError):  # RuntimeError: the user has no home folder
        path = _stored_at(grammar, starts)
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(path, table.getvalue())
    return parser
