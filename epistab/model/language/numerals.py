"""Numbers as journals print them and as they come out of a PDF: 0·15, 2 × 10−3, 2x10^-3 and 5%."""

import re

from epistab.runtime.errors import ModelError

_DOT, _MINUS = "[·∙⋅]", "[-−–‐‑]"
_START = r"(?<![\w.])"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_RAISED = r"\s*(?:\^|\*\*|[⁻⁺⁰¹²³⁴-⁹])"
_POWER_OF_TEN = rf"\s*(?:[×x*X·]|\\times)\s*10(?:{_RAISED}|{_MINUS}\d)"
_RAISED_POINT = re.compile(rf"{_START}(?<!\^)(\d+){_DOT}(\d+)(?![\d.])(?=({_RAISED})?)(?=({_POWER_OF_TEN})?)")
_FLAT_EXPONENT = re.compile(rf"{_START}({_NUMBER})\s*[×xX*·∙⋅]\s*10{_MINUS}(\d{{1,2}})(?![\w.])")
_AMBIGUOUS = [
    (rf"{_START}(\d+)\.10{_RAISED}", "may be a decimal or a product. Write {0}.1^... or {0}*10^..."),
    (
        rf"{_START}({_NUMBER})\s*×\s*10([1-9])(?![\w.^])(?!{_RAISED})",
        "may have lost its exponent. Write {0}e{1} or {0}*10{1}",
    ),
]


def _raised_point(match: re.Match[str]) -> str:
    whole, fraction, is_base, has_power_of_ten = match.groups()
    if whole == "0" or has_power_of_ten:
        return f"{whole}.{fraction}"
    if (fraction == "10" and is_base) or "365" in (whole, fraction) or fraction.endswith("00"):
        return match[0]
    raise ModelError(
        f"'{match[0]}' may be a decimal or a product. Write {whole}.{fraction} or {whole}*{fraction}"
    )


def plain_numbers(code: str, has_x10: bool = False) -> str:
    """The code with each such number in the language's own form. ``has_x10`` says that x10 is a name.

    >>> plain_numbers("0·15 + 2 × 10−3 + 4x10^-3 + 5%")
    '0.15 + (2*10^{-3}) + 4*10^-3 + (5/100)'
    """
    if not re.search("10|[%‰·∙⋅]", code):
        return code
    code = _RAISED_POINT.sub(_raised_point, code)
    code = _FLAT_EXPONENT.sub(r"(\1*10^{-\2})", code)
    for pattern, advice in _AMBIGUOUS:
        if match := re.search(pattern, code):
            raise ModelError(f"'{match[0]}' {advice.format(*match.groups())}")
    if not has_x10:
        code = re.sub(rf"{_START}({_NUMBER})\s*[xX]\s*10(?={_RAISED})", r"\1*10", code)
    code = re.sub(rf"{_START}({_NUMBER})\s?‰", r"(\1/1000)", code)
    return re.sub(rf"{_START}({_NUMBER})\s?%(?!\s*[\w.(%])", r"(\1/100)", code)
