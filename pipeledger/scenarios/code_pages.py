"""Guessing the code page of text that is not Unicode.

A network file is nearly all ASCII, with a few names in it. That is too little for a statistical
detector to tell the Latin code pages apart, so those are judged by their languages' alphabets, and
chardet only chooses among the other scripts.
"""

import codecs
import re
import unicodedata
from collections.abc import Collection, Sequence, Set
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from pipeledger.text import decode

# Each Latin code page with the letters beyond ASCII of a language, or of some that share files.
# Where two fit equally well, the earlier is taken.
_ALPHABETS = (
    ("cp1252", "áàâãçéêíóôõúüñ"),  # Portuguese, Spanish
    ("cp1252", "áàçéèíïñóòúü"),  # Spanish, Catalan
    ("cp1252", "àâäæçéèêëîïôöœùûüÿß"),  # French, German, Dutch
    ("cp1252", "àéèìòóùäöüß"),  # Italian, German
    ("cp1252", "åäæéöøü"),  # Nordic
    ("cp1250", "ąćęłńóśźż"),  # Polish
    ("cp1250", "áäčďéěíĺľňóôŕřšťúůýž"),  # Czech, Slovak
    ("cp1250", "áéíóöőúüű"),  # Hungarian
    ("cp1250", "čćđšž"),  # Croatian, Slovene
    ("cp1250", "ăâîşţ"),  # Romanian
    ("cp1254", "âçğıİîöşûü"),  # Turkish
    ("cp1257", "ąčęėįšųūž"),  # Lithuanian
    ("cp1257", "āčēģīķļņšūž"),  # Latvian
    ("cp1257", "äõöüšž"),  # Estonian
    ("cp1252", "áæðéíóöøúýþ"),  # Icelandic, Faroese
    ("cp1258", "àáâăđèéêíóôơùúư\u0300\u0301\u0303\u0309\u0323"),  # Vietnamese
)
# What MS-DOS programs, and Windows in a zip file, write for the same languages.
_DOS_PAGE_OF = {"cp1250": "cp852", "cp1254": "cp857", "cp1257": "cp775"}
# Cyrillic, Greek, Arabic, Hebrew, Thai, Japanese, Chinese and Korean.
_OTHER_SCRIPTS = (
    *("cp1251", "cp866", "koi8-r", "cp1253", "cp1256", "cp1255", "cp874"),
    *("cp932", "gbk", "cp950", "cp949"),
)
# These are taken only if they give words that the study's other files have.
_RARE_PAGES = ("cp437", "cp720", "cp737", "cp860", "cp862", "iso8859-2", "iso8859-5", "euc_jp")

_MOST_PHRASES = 2000  # distinct ones, that are judged
# No code page has digits or these marks as the second byte of a character.
_PHRASE = re.compile(rb"[^\x00-\x2f\x3a-\x3f]+")
_MORE_THAN_INITIALS = re.compile(rb"[\x80-\xff]{3}|[\x80-\xff][\x40-\x7e][\x80-\xff]")
_WORD = re.compile(r"\w{2,}")
_LETTERS = re.compile(r"(?:[^\W\d_²³¹¼½¾ºªµ]|[\u0300-\u036f])+")
_UNUSUAL_SIGN = re.compile(
    r"[^\x00-\x7f\w\s\u0300-\u036f\u0e31-\u0e4e€£°±×·§©®™№–—‘’“”«»…´、。（）]"
)
# Spellings that only a wrong code page gives.
_MISSPELLING = re.compile(
    r"(?<![m\d\s])[²³¹¼½¾]"  # a power or a fraction after a letter
    r"|[²³¹¼½¾€£°±×§©®™ºª][^\W\d_CF]"  # a sign before a letter, but for degrees
    r"|(?<!\S)[‘’“”]\d"
    r"|È[a-z]"
)
_NOT_PORTUGUESE = re.compile("õ(?!e)|Õ(?!E)")
_INITIAL_AND_NUMBER = re.compile(r"(?<![^\W_])[À-ÖÙ-öù-ž]\d")
# In any language these stand for a diameter.
_DIAMETER_SIGNS = ("Ø", "ø")


class _Fit(NamedTuple):
    """How many things in a reading nobody would have written, and its alphabet's position."""

    oddities: int
    rarity: int


def code_page_named(label: str) -> str | None:
    """Python's name for one such as UTF-8, 1252, ANSI 1252 or 88591, or None if it is unknown."""
    label = label.strip().upper().removeprefix("ANSI").strip()
    label = re.sub(r"^8859-?", "iso8859-", label)
    with suppress(LookupError, ValueError):
        name = codecs.lookup(f"cp{label}" if label.isdigit() else label).name
        # Python also has codecs that are not for text, and these raise.
        "a".encode(name)
        return name
    return None


def words_in(text: str) -> set[str]:
    """Its words that are not plain ASCII, with their accents composed."""
    lines = "\n".join(line for line in text.splitlines() if not line.isascii())
    words = _WORD.findall(unicodedata.normalize("NFC", lines))
    return {word for word in words if not word.isascii()}


def phrases_in(data: bytes) -> list[bytes]:
    """The distinct stretches between spaces and punctuation that are not plain ASCII."""
    lines = b"\n".join(line for line in data.splitlines() if not line.isascii())
    return [phrase for phrase in dict.fromkeys(_PHRASE.findall(lines)) if not phrase.isascii()]


def likeliest_code_page(
    phrases: Sequence[bytes], known_words: Set[str] = frozenset(), preferred: Collection[str] = ()
) -> str:
    """The one that gives most of the `known_words`, and then the fewest oddities.

    Of those that fit equally well, one that is `preferred` is taken, or else the commonest.
    """
    whole = b" ".join(phrases)
    sample = b" ".join(phrases[:_MOST_PHRASES])
    western = decode(whole).encoding
    latin = [western, *(page for page, _ in _ALPHABETS), *_DOS_PAGE_OF.values()]
    readings = {}
    for page in dict.fromkeys([*preferred, *latin, *_OTHER_SCRIPTS, *_RARE_PAGES]):
        with suppress(UnicodeError):
            whole.decode(page)
            readings[page] = sample.decode(page)

    known = {page: len(words_in(text) & known_words) for page, text in readings.items()}
    most_known = max(known.values())
    pages = [page for page in readings if known[page] == most_known]
    usual = [page for page in pages if page in preferred or page in latin]
    fits = {page: _fit_of(readings[page], page) for page in usual}
    others = [page for page in pages if page in _OTHER_SCRIPTS]
    if others and all(fit.oddities for fit in fits.values()):
        other = _likeliest_script(sample, others)
        fits[other] = _fit_of(readings[other], other)

    def rank(page: str) -> tuple[int, bool, bool, int]:
        is_of_windows = page.startswith("cp125")
        return fits[page].oddities, page not in preferred, not is_of_windows, fits[page].rarity

    return min(fits, key=rank, default=pages[0])


def _likeliest_script(sample: bytes, pages: list[str]) -> str:
    """IDs of a letter or two and a number say nothing, and get the commonest."""
    if not _MORE_THAN_INITIALS.search(sample):
        return pages[0]
    import chardet

    for found in chardet.detect_all(sample, ignore_threshold=True, include_encodings=pages):
        with suppress(LookupError, UnicodeError):
            text = sample.decode(found["encoding"] or "ascii")
            # chardet may name a wider code page than it was offered, such as GB18030 for GBK.
            if same := [page for page in pages if sample.decode(page) == text]:
                return same[0]
    return pages[0]


def _fit_of(text: str, page: str) -> _Fit:
    """Words of several languages in one file are one oddity, since borders and surnames do that."""
    words = [word for word in _LETTERS.findall(text) if not word.isascii()]
    signs = len(_UNUSUAL_SIGN.findall(text)) + len(_MISSPELLING.findall(text))
    if page in _OTHER_SCRIPTS:
        return _Fit(signs + sum(map(_has_ascii, words)), len(_ALPHABETS))
    words = [word for word in words if word not in _DIAMETER_SIGNS]
    misshapen = sum(map(_is_misshapen, words)) + len(_INITIAL_AND_NUMBER.findall(text))
    if page == "cp1252":
        misshapen += len(_NOT_PORTUGUESE.findall(text))
    alphabets = _alphabets_of(page)
    foreign = sum(min(_count_foreign(word, one) for one in alphabets.values()) for word in words)
    fitting = [i for i, one in alphabets.items() if not _count_foreign("".join(words), one)]
    rarity = min(fitting or alphabets)
    return _Fit(signs + misshapen + foreign + (not fitting), rarity)


def _has_ascii(word: str) -> bool:
    return any(letter.isascii() for letter in word)


def _is_misshapen(word: str) -> bool:
    """A Latin word has some plain letter, and no accented capital after a small letter."""
    if any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word)):
        return True
    return len(word) > 1 and not _has_ascii(word)


def _alphabets_of(page: str) -> dict[int, str]:
    """By their position in `_ALPHABETS`. A code page that is not there is a Western one."""
    own = {
        position: letters
        for position, (listed, letters) in enumerate(_ALPHABETS)
        if page in (listed, _DOS_PAGE_OF.get(listed))
    }
    return own or _alphabets_of("cp1252")


def _count_foreign(word: str, alphabet: str) -> int:
    letters = (letter for letter in word if not letter.isascii())
    return sum(letter not in alphabet and letter.lower() not in alphabet for letter in letters)
