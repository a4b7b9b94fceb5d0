"""From the bytes of a file to lines in plain signs, and which files may be read."""

import codecs
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from epistab.runtime import limits
from epistab.runtime.errors import ModelError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("·×⋅∗∙", "*")
    | dict.fromkeys("′’‘", "'")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("≤≦⩽", "<=")
    | dict.fromkeys("≥≧⩾", ">=")
    | dict.fromkeys("→⟶", "->")
    | dict.fromkeys("\u200b\u2060\ufeff\x1a", "")
    | dict.fromkeys("⇒⟹", "=>")
    | {"∧": " and ", "∨": " or ", "≠": "!=", "∈": " in ", "√": " sqrt", "{": "(", "}": ")"}
)
_QUOTES = str.maketrans(dict.fromkeys("“”„＂", '"') | {"＃": "#"})
_CODE = re.compile(r'(?:[^"#]+|"[^"]*"?)*')
STRING = re.compile(r'("[^"]*")')
_NOT_UTF8 = "\ufffd"


# Gives the reason why a file may not be read, or nothing if it may.
_refusal: ContextVar[Callable[[Path], str]] = ContextVar("refusal", default=lambda _: "")


@contextmanager
def _refusing(refusal: Callable[[Path], str]) -> Iterator[None]:
    token = _refusal.set(refusal)
    try:
        yield
    finally:
        _refusal.reset(token)


def confined_to(folder: Path) -> AbstractContextManager[None]:
    """Inside the ``with`` block, no file outside the folder is read, through a link or otherwise."""
    root, reason = folder.resolve(), "it lies outside the model's folder"
    return _refusing(lambda path: "" if path.resolve().is_relative_to(root) else reason)


def only_files(paths: Collection[Path]) -> AbstractContextManager[None]:
    """Inside the ``with`` block, no other file is read."""
    reason = "the model did not name it when the explorer started"
    return _refusing(lambda path: "" if path.resolve() in paths else reason)


@contextmanager
def recording_files() -> Iterator[set[Path]]:
    """Gives the files that are read inside the ``with`` block."""
    read: set[Path] = set()

    def record(path: Path) -> str:
        read.add(path.resolve())
        return ""

    with _refusing(record):
        yield read


def without_files(reason: str) -> AbstractContextManager[None]:
    """Inside the ``with`` block, no file is read."""
    return _refusing(lambda _: reason)


def _in_code_page(data: bytes) -> str:
    """Shift-JIS if it holds kana, Greek or wide signs. Else Windows-1252, but only its signs and comments:
    its letters could as well be the Greek or Cyrillic ones of another code page.
    """
    with suppress(UnicodeDecodeError):
        text = data.decode("cp932")
        if re.search("[α-ωΑ-Ω\u3000-\u30ff\uff01-\uff5e×]", text) and not re.search("[\uff61-\uff9f]", text):
            return text
    text = data.decode("utf-8-sig", errors="replace")
    if not text.replace(_NOT_UTF8, "").isascii() or data.startswith(codecs.BOM_UTF8):
        return text
    return re.sub(
        r"#[^\r\n]*|[^\0-\x7f\xa0µ×÷·–²³¼½¾‘’“”]",
        lambda match: match[0] if match[0][0] == "#" else _NOT_UTF8,
        data.decode("cp1252", errors="replace"),
    )


def read_bytes(path: Path) -> bytes:
    try:
        if reason := _refusal.get()(path):
            raise ModelError(f"'{path.name}' is not read here: {reason}")
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        if isinstance(error, ModelError):
            raise
        raise ModelError(f"cannot read '{path}': {getattr(error, 'strerror', error)}") from None
    if len(data) > limits.FILE_BYTES:
        raise ModelError(f"'{path}' is larger than the limit of {limits.FILE_BYTES // 10**6} MB")
    return data


def read_text(path: Path) -> str:
    return decoded(read_bytes(path))


def decoded(data: bytes) -> str:
    """Text in Unicode or a code page. Bytes whose meaning is unsure become U+FFFD."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return _in_code_page(data) if encoding == "utf-8-sig" else data.decode(encoding, errors="replace")


def lines(text: str) -> list[str]:
    """Split at the line endings of any platform, and nowhere else."""
    return re.split(r"\r\n|\r|\n", text)


def plain(code: str, keep: str = "") -> str:
    """Spell typographic signs, subscripts and superscripts in ASCII, but ``keep`` some signs.

    >>> plain("β₁·S² − γₐ")
    'β1*S^(2) - γ_a'
    """
    if code.isascii() and not re.search("[{}\x1a]", code):
        return code
    code = code if keep else re.sub(r"_\{(\w+)\}", r"_\1", code)
    code = re.sub("[⁰¹²³⁴-⁹⁺⁻ⁿ]+", r"^(\g<0>)", code)
    code = re.sub("_?([ₐ-ₜᵢ-ᵪⱼ]+)", r"_\1", code)
    code = re.sub("[¼-¾⅐-⅞]", r"(\g<0>)", code)
    return unicodedata.normalize("NFKC", code).translate(_SIGNS | {ord(sign): sign for sign in keep})


def require_decoded(code: str, number: int) -> None:
    if _NOT_UTF8 in code or "\0" in code:
        raise ModelError("this line is not UTF-8 or UTF-16 text. Save the file as UTF-8", number)


def code_of(line: str, number: int, keep: str = "", respelt: Callable[[str], str] = str) -> str:
    """The line without its comment, in plain signs. ``respelt`` first sees what is outside quotes."""
    match = _CODE.match(line.translate(_QUOTES))
    code = match.group() if match else ""
    require_decoded(code, number)
    return "".join(
        part if part.startswith('"') else plain(respelt(part), keep) for part in STRING.split(code)
    ).rstrip()


def heading(text: str) -> str:
    """The comment that opens a file, as one paragraph."""
    found = []
    for line in lines(text.lstrip("\ufeff \t\r\n")):
        if not line.startswith("#"):
            break
        found.append(line.lstrip("#").strip())
    return "".join(char for char in " ".join(found).strip() if char.isprintable())
