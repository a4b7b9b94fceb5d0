"""Names: Greek letters, subscripts, fresh names and likely misspellings."""

import difflib
import re
from collections.abc import Collection, Iterable

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
_LETTERS = {chr(0x3B1 + n): name for n, name in enumerate(_LOWER.split())}
_LETTERS |= {letter.upper(): name.capitalize() for letter, name in _LETTERS.items() if name != "varsigma"}
_SPELL = str.maketrans(_LETTERS)
GREEK = frozenset(_LETTERS.values()) | {"varepsilon", "varphi", "vartheta", "varrho"}
_LETTER = re.compile(rf"(?:[A-Za-z]|{'|'.join(sorted(GREEK))})(?:_?\d+)?")  # with its subscript


def spelt(name: str) -> str:
    """The name with its Greek letters spelt out: ``β1`` and ``beta1`` are one name."""
    return name.translate(_SPELL)


def indexed(family: str, subscripts: Iterable[int]) -> str:
    """The name of one member of a family, as in ``C[1,2]``."""
    inside = ",".join(map(str, subscripts))
    return f"{family}[{inside}]" if inside else family


def family_of(name: str) -> str:
    return name.partition("[")[0]


def stem(name: str) -> str:
    """The name without its subscript: ``beta`` for ``beta1``, ``beta_h`` and ``beta[2]``."""
    return re.split(r"[_\d\[]", name, maxsplit=1)[0] or name


def fresh(wanted: Iterable[str], taken: Collection[str]) -> str:
    """The first wanted name that neither is taken nor prints like a taken one."""
    printed = {re.sub(r"[_\[\],]", "", name) for name in taken}
    names = list(wanted)
    while True:
        for name in names:
            if name.replace("_", "") not in printed:
                return name
        names = [name + ("x" if "_" in name else "_x") for name in names]


def split_glued(name: str, known: Collection[str]) -> list[str] | None:
    """``βSI`` as ``[β, S, I]``: known names and Greek letters, if it splits so in just one way."""
    if len(name) > 30:
        return None
    ways: list[list[list[str]]] = [[[]], *([] for _ in name)]
    for end in range(1, len(name) + 1):
        for start in range(end):
            piece = name[start:end]
            if spelt(piece) in known or (piece[0] in _LETTERS and re.fullmatch(r"(_?\d+)?", piece[1:])):
                ways[end] = (ways[end] + [[*way, piece] for way in ways[start]])[:2]
    return ways[-1][0] if len(ways[-1]) == 1 and len(ways[-1][0]) > 1 else None


def coefficient_and_states(name: str, states: Collection[str]) -> list[str] | None:
    """``r1N1`` as ``[r1, N1]``, and likewise ``gammaI`` and ``bxy``. ``mu`` and ``d_I`` are no products."""
    for end in range(1, min(len(name), 30) if not _LETTER.fullmatch(name) else 0):
        front, rest = name[:end], name[end:]
        held = [rest] if rest in states else split_glued(rest, states)
        if held and not front.endswith("_") and all(x in states for x in held):
            return [front, *held]
    return None


def is_letter(name: str) -> bool:
    """Latin or Greek, perhaps with a number as its subscript."""
    return bool(_LETTER.fullmatch(name))


def suggestion(name: str, known: Iterable[str]) -> str:
    """`` Did you mean 'x'?`` for the nearest known name, or nothing."""
    names = sorted(known)
    same = [other for other in names if other.lower().replace("_", "") == name.lower().replace("_", "")]
    near = same or difflib.get_close_matches(name, names, n=1, cutoff=0.6)
    return f" Did you mean '{near[0]}'?" if near else ""


def _one_slip_apart(first: str, second: str) -> bool:
    """Whether one letter was dropped, added, changed, or swapped with its neighbour."""
    short, long = sorted((first, second), key=len)
    at = next((n for n, (a, b) in enumerate(zip(short, long, strict=False)) if a != b), len(short))
    if len(short) != len(long):
        return short[at:] == long[at + 1 :]
    swapped = short[at : at + 2] == long[at : at + 2][::-1] and short[at + 2 :] == long[at + 2 :]
    return at < len(short) and (short[at + 1 :] == long[at + 1 :] or swapped)


def misspelling_of(name: str, known: Iterable[str], unused: Collection[str]) -> str | None:
    """The known name that a name without a value was very likely meant to be.

    ``eta`` beside ``beta``, ``beta2`` beside ``beta1`` and ``betaH`` beside ``beta`` are names of
    their own; ``gama`` beside ``gamma`` and ``beta_1`` beside ``beta1`` are not. The bar is lower
    for a parameter that is given a value and never used.
    """
    own = stem(name)
    is_word = len(own) > 2 and own not in GREEK and own[:-1] not in GREEK
    for other in sorted(known):
        if other == name:
            continue
        if other.replace("_", "") == name.replace("_", ""):
            return other
        doubled = name[:-1] == other and name[-1] == other[-1] and len(other) > 1 and name[-1].isalpha()
        slip = own != stem(other) and _one_slip_apart(name, other)
        if doubled or (is_word and slip and len(stem(other)) > 2):
            return other
        if other in unused and (other.lower() == name.lower() or (slip and len(name) > 2)):
            return other
    return None
