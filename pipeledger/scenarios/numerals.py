"""Numbers as spreadsheets in different countries write them."""

import math
import re
from collections.abc import Iterable

# What `decimal_mark` gives for numbers that use both a decimal point and a decimal comma.
BOTH_MARKS = ""

_CURRENCY = re.compile(
    r"(?i)(?:[A-Z]{1,2}\$|[$€£¥]|\b(?:BRL|EUR|USD|GBP|MXN|ARS|CLP|COP|CHF)(?![a-z]))"
)
# A space of any kind, or an apostrophe, before a group of three digits.
_THOUSANDS_GAP = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))")
_SPACE_AFTER_SIGN = re.compile(r"^([+-])\s+")
_IN_PARENTHESES = re.compile(r"\(.+\)")
# Such as 1.629, whose mark may be for decimals or for thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}")
# Nearly every cell of a long table is this, and needs none of the slower patterns.
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")

_THOUSANDS_MARK_FOR = {".": ",", ",": "."}
# Where cells are split at commas, decimals have a point; at semicolons, a comma.
_DECIMAL_MARK_FOR_DELIMITER = {",": ".", ";": ","}


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+"
    only_decimals = rf"(?=[{decimal}]\d)"
    whole = rf"(?:\d+|{grouped}|{only_decimals})"
    decimals = rf"(?:[{decimal}]\d*)?"
    exponent = r"(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?{whole}{decimals}{exponent}")


_PATTERN_FOR_MARK = {
    decimal: _number_pattern(decimal, thousands)
    for decimal, thousands in _THOUSANDS_MARK_FOR.items()
}


def plain_number(text: str) -> float | None:
    """The value of mere digits with any decimal point, if they can mean nothing else."""
    return float(text) if _PLAIN.fullmatch(text) and not _AMBIGUOUS.fullmatch(text) else None


def bare(text: str) -> str:
    """The text without currency signs and spaces between thousands, and with a plain minus sign.

    A number in parentheses is negative, as in accounts.
    """
    if _PLAIN.fullmatch(text):
        return text
    text = _CURRENCY.sub("", text).replace("−", "-")
    text = _THOUSANDS_GAP.sub("", text).strip()
    if _IN_PARENTHESES.fullmatch(text):
        text = "-" + text[1:-1].strip()
    return _SPACE_AFTER_SIGN.sub(r"\1", text)


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that some numbers prove to be in use.

    It is `BOTH_MARKS` if they prove both, and None if they prove neither.
    """
    proven = set()
    for text in set(texts):
        possible = _possible_marks(bare(text))
        if len(possible) == 1:
            proven.add(possible[0])
    if not proven:
        return None
    return proven.pop() if len(proven) == 1 else BOTH_MARKS


def decimal_mark_of_amounts(texts: Iterable[str]) -> str | None:
    """Money has no third decimal, so 91,000 and 91.000 are thousands, unless others prove not."""
    texts = list(texts)
    if (proven := decimal_mark(texts)) is not None:
        return proven
    matches = (_AMBIGUOUS.fullmatch(bare(text)) for text in texts)
    likely = {_THOUSANDS_MARK_FOR[match["mark"]] for match in matches if match}
    return BOTH_MARKS if len(likely) > 1 else next(iter(likely), None)


def number_in(text: str, proven_mark: str | None, delimiter: str) -> float:
    """Read one cell, or raise `ValueError` with the remedy.

    Only a number such as 1.234 needs more than its own digits. It follows `proven_mark`, which is
    what `decimal_mark` gives for its neighbours; failing that, the file's delimiter may settle it.
    """
    digits = bare(text)
    if ambiguous := _AMBIGUOUS.fullmatch(digits):
        own_mark = ambiguous["mark"]
        mark = _settled_mark(own_mark, proven_mark, delimiter)
        if mark is None:
            raise ValueError(
                f"'{text}' is ambiguous: '{own_mark}' may mark decimals or thousands. "
                f"Write {digits.replace(own_mark, '')} or {digits}0."
            )
    else:
        mark = next(iter(_possible_marks(digits)), None)
    if mark is not None:
        without_thousands = digits.replace(_THOUSANDS_MARK_FOR[mark], "")
        value = float(without_thousands.replace(",", "."))
        if math.isfinite(value):
            return value
    raise ValueError(
        f"'{text}' is not a finite number. Write one such as 12.5, with its unit in the header."
    )


def _possible_marks(digits: str) -> list[str]:
    """The decimal marks under which the digits are a number."""
    return [mark for mark, pattern in _PATTERN_FOR_MARK.items() if pattern.fullmatch(digits)]


def _settled_mark(own_mark: str, proven_mark: str | None, delimiter: str) -> str | None:
    """The decimal mark for an ambiguous number. A delimiter can only confirm the number's own."""
    if proven_mark == BOTH_MARKS:
        return None
    if proven_mark is None and _DECIMAL_MARK_FOR_DELIMITER.get(delimiter) == own_mark:
        return own_mark
    return proven_mark
