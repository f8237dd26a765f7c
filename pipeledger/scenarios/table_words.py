"""Words that any table may hold, in English, Portuguese and Spanish, in lower case."""

_SMALL_WORDS = ("de", "do", "da", "del", "of", "the", "per", "por", "en", "em")
# "r" and "us" are what is left of R$ and US$.
_CURRENCY_WORDS = ("r", "us", "brl", "eur", "usd", "gbp", "mxn")
PER_UNIT_WORDS = frozenset(("unit", "unitario", "unitaria", "linear"))
# Words of a header that do not help to tell which column it names.
FILLER_WORDS = frozenset((*_SMALL_WORDS, *_CURRENCY_WORDS, *PER_UNIT_WORDS))

_SPELLINGS = {
    "mm": "mm milimetros millimetres millimeters",
    "cm": "cm",
    "m": "m metre meter metro metres meters metros mca ml mh2o mwc",
    "km": "km",
    "in": "in inch inches pol polegada polegadas pulg pulgada pulgadas",
    "ft": "ft foot feet lf pe pes pie pies",
    "psi": "psi psig",
    "kpa": "kpa",
    "bar": "bar barg pn",
    "mpa": "mpa",
    "m3": "m3",
    "gal": "gal gallons",
    "mg": "mg",
    "kw": "kw",
    "hp": "hp",
    "cv": "cv",
    "l/s": "lps",
    "l/min": "lpm",
    "m3/h": "m3h cmh",
    "m3/s": "m3s cms",
    "m3/d": "m3d cmd",
    "mld": "mld",
    "gpm": "gpm usgpm",
    "mgd": "mgd",
    "cfs": "cfs",
}
# Patterns for the units of flow that are written as two words, each with its one word.
ONE_WORD_FOR_FLOW = {
    r"(?<![a-z])l ?[/_] ?s(ec)?\b": "lps",
    r"(?<![a-z])l ?[/_] ?min\b": "lpm",
    r"(?<![a-z])m3 ?[/_] ?hr?\b": "m3h",
    r"(?<![a-z])m3 ?[/_] ?s\b": "m3s",
    r"(?<![a-z])m3 ?[/_] ?d(ay)?\b": "m3d",
    r"(?<![a-z])ml ?[/_] ?d\b": "mld",
}
# The unit that each word stands for.
UNIT_FOR = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}

# What people and spreadsheets put in a numeric cell that has no value.
NO_VALUE_WORDS = frozenset(("-", "–", "—", "n/a", "na", "n/d", "#n/a", "#n/d", "null", "none"))
# The label of a last row that sums the others.
TOTAL_WORDS = frozenset(("total", "soma", "suma"))
