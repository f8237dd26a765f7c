"""Numbers as spreadsheets in different countries write them."""

import math
import re
from collections.abc import Iterable

_CURRENCY = re.compile(
    r"(?i)(?:[A-Z]{1,2}\$|[$€£¥]|\b(?:BRL|EUR|USD|GBP|MXN|ARS|CLP|COP|CHF)(?![a-z]))"
)
_GAPS = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SHAPES = {
    mark: re.compile(
        rf"[+-]?(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+|(?=[{mark}]\d))(?:[{mark}]\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def bare(text: str) -> str:
    """The text without currency signs, spaces between thousands, and typographic minus signs."""
    text = _GAPS.sub("", _CURRENCY.sub("", text).replace("−", "-")).strip()
    return re.sub(
        r"^([+-])\s+", r"\1", f"-{text[1:-1].strip()}" if re.fullmatch(r"\(.+\)", text) else text
    )


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that the numbers prove to be in use: "" if they prove both, None if neither."""
    proven = set()
    for text in map(bare, texts):
        fitting = [mark for mark, shape in _SHAPES.items() if shape.fullmatch(text)]
        if len(fitting) == 1:
            proven.add(fitting[0])
    return None if not proven else proven.pop() if len(proven) == 1 else ""


def number_in(text: str, mark: str | None, delimiter: str) -> float:
    """Read one cell. `mark` is what its neighbours prove; failing that, the delimiter may settle 1.234."""
    digits = bare(text)
    if _EITHER.fullmatch(digits):
        own = digits[-4]
        if mark is None and (delimiter, own) in ((",", "."), (";", ",")):
            mark = own
        if not mark:
            whole, decimal = digits.replace(own, ""), digits + "0"
            raise ValueError(
                f"'{text}' is ambiguous: '{own}' may mark decimals or thousands. Write {whole} or {decimal}."
            )
    else:
        mark = next((mark for mark, shape in _SHAPES.items() if shape.fullmatch(digits)), None)
    value = (
        float(digits.replace("," if mark == "." else ".", "").replace(",", "."))
        if mark
        else math.nan
    )
    if not math.isfinite(value):
        raise ValueError(
            f"'{text}' is not a finite number. Write one such as 12.5, with its unit in the header."
        )
    return value
