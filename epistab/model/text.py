"""From the bytes of a file to its statements, each with its line number."""

import codecs
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from epistab.model import limits
from epistab.model.errors import ModelError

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
    | {
        "⇒": "=>",
        "⟹": "=>",
        "∧": " and ",
        "∨": " or ",
        "≠": "!=",
        "∈": " in ",
        "√": " sqrt",
        "{": "(",
        "}": ")",
    }
)
_QUOTES = str.maketrans(dict.fromkeys("“”„＂", '"') | {"＃": "#"})
_CODE = re.compile(r'(?:[^"#]+|"[^"]*"?)*')
_STRING = re.compile(r'("[^"]*")')
_CONTINUES = re.compile(r"\s+(?:[+*/^<>=]|-(?!>)|(?:and|or)\b)")
_UNFINISHED = re.compile(r"(?:[-+*/^,]|=>|\s(?:and|or))$")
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


def read_text(path: Path) -> str:
    """The text of a file in Unicode or a code page. Bytes whose meaning is unsure become U+FFFD."""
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
    """Replace typographic signs, subscripts and superscripts by their ASCII spelling, but ``keep`` some
    signs.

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


def code_of(line: str, number: int, keep: str = "") -> str:
    """The line without its comment, in plain signs."""
    match = _CODE.match(line.translate(_QUOTES))
    code = match.group() if match else ""
    require_decoded(code, number)
    return "".join(
        part if part.startswith('"') else plain(part, keep) for part in _STRING.split(code)
    ).rstrip()


def _track_brackets(code: str, number: int, opened: list[int]) -> None:
    for bracket in re.findall(r"[()\[\]]", _STRING.sub("", code)):
        if bracket in "([":
            opened.append(number)
            if len(opened) > limits.BRACKETS:
                raise ModelError(f"brackets are nested deeper than the limit of {limits.BRACKETS}", number)
        elif opened:
            opened.pop()
        else:
            raise ModelError(f"'{bracket}' closes no bracket", number)


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with the number of its first line. Continued lines keep their line breaks."""
    start = last = 0
    parts: list[str] = []
    opened: list[int] = []
    for number, line in enumerate(lines(text), 1):
        code = code_of(line, number)
        if not code:
            continue
        goes_on = bool(parts) and bool(_UNFINISHED.search(parts[-1][-8:]))
        if parts and (opened or goes_on or _CONTINUES.match(code)):
            parts.append("\n" * (number - last) + code)
        else:
            if parts:
                yield start, "".join(parts)
            start, parts = number, [code.lstrip()]
        last = number
        _track_brackets(code, number, opened)
    if opened:
        raise ModelError("a bracket that opens here is never closed", opened[0])
    if parts:
        yield start, "".join(parts)


def heading(text: str) -> str:
    """The comment that opens a file, as one paragraph."""
    found = []
    for line in lines(text.lstrip("\ufeff \t\r\n")):
        if not line.startswith("#"):
            break
        found.append(line.lstrip("#").strip())
    return "".join(char for char in " ".join(found).strip() if char.isprintable())
