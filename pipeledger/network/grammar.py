"""What each token of an .inp line means: an ID of some kind, a number, or a keyword."""

from collections.abc import Callable
from enum import StrEnum
from typing import TypeAlias


class Field(StrEnum):
    """The meaning of one token. For the four kinds of ID, the value starts EPANET's alias."""

    NODE = "n"
    LINK = "l"
    PATTERN = "p"
    CURVE = "c"
    NUMBER = "number"
    POSITIVE = "positive number"
    OTHER = "other"  # anything that EPANET itself will judge


Fields: TypeAlias = tuple[Field, ...]

# Short names, so that the tables below read like the lines that they describe.
NODE = Field.NODE
LINK = Field.LINK
PATTERN = Field.PATTERN
CURVE = Field.CURVE
NUMBER = Field.NUMBER
POSITIVE = Field.POSITIVE
OTHER = Field.OTHER

ID_NAMES = {NODE: "node", LINK: "link", PATTERN: "pattern", CURVE: "curve"}
DEFINED_IN = {
    NODE: ("JUNCTIONS", "RESERVOIRS", "TANKS"),
    LINK: ("PIPES", "PUMPS", "VALVES"),
    PATTERN: ("PATTERNS",),
    CURVE: ("CURVES",),
}
# The position of the base demand on a line of each section that holds one.
DEMAND_COLUMNS = {"JUNCTIONS": 2, "DEMANDS": 1}
FEWEST_TOKENS = {
    "RESERVOIRS": 2,
    "TANKS": 2,
    "DEMANDS": 2,
    "EMITTERS": 2,
    "STATUS": 2,
    "PIPES": 3,
    "PUMPS": 3,
    "CURVES": 3,
    "LEAKAGE": 3,
    "COORDINATES": 3,
    "VERTICES": 3,
    "VALVES": 5,
}

_LINK_AND_ENDS = (LINK, NODE, NODE)
_FIXED_FIELDS: dict[str, Fields] = {
    "JUNCTIONS": (NODE, NUMBER, NUMBER, PATTERN),
    "RESERVOIRS": (NODE, NUMBER, PATTERN),
    "PIPES": (*_LINK_AND_ENDS, POSITIVE, POSITIVE, POSITIVE, OTHER, OTHER),
    "DEMANDS": (NODE, NUMBER, PATTERN),
    "EMITTERS": (NODE, NUMBER),
    "LEAKAGE": (LINK, NUMBER, NUMBER),
    "CURVES": (CURVE, NUMBER, NUMBER, OTHER),
    "COORDINATES": (NODE, NUMBER, NUMBER),
    "VERTICES": (LINK, NUMBER, NUMBER),
    "MIXING": (NODE, OTHER, OTHER),
}
_NUMBER_STARTS = frozenset("0123456789.,+-")
# Keywords are known by their first letters, as they are to EPANET.
_PUMP_VALUES = {"HEAD": CURVE, "PATT": PATTERN, "POWE": POSITIVE, "SPEE": NUMBER}
_ENERGY_VALUES = {"PATT": PATTERN, "EFFI": CURVE}
_REACTION_SUBJECTS = {"BULK": LINK, "WALL": LINK, "TANK": NODE}
_RULE_NODES = ("NODE", "JUNC", "RESERV", "TANK")
_RULE_LINKS = ("LINK", "PIPE", "PUMP", "VALVE")


def fields_of(section: str, tokens: list[str]) -> Fields:
    """The meaning of each token that matters. EPANET ignores any tokens beyond these."""
    if section in _FIXED_FIELDS:
        return _FIXED_FIELDS[section][: len(tokens)]
    fields: Fields = ()
    if section in _VARYING_FIELDS:
        fields = _VARYING_FIELDS[section]([token.upper() for token in tokens])
    padding = (OTHER,) * (len(tokens) - len(fields))
    return (fields + padding)[: len(tokens)]


def starts_like_a_number(token: str) -> bool:
    """Whether a token is meant as a number, and not as a keyword."""
    return token[:1] in _NUMBER_STARTS


def _pattern_fields(words: list[str]) -> Fields:
    return (PATTERN,) + (NUMBER,) * (len(words) - 1)


def _tank_fields(words: list[str]) -> Fields:
    """A short line is a reservoir. On a full one, * stands for no volume curve."""
    if len(words) <= 3:
        return _FIXED_FIELDS["RESERVOIRS"]
    dimensions = (NUMBER,) * 6
    volume_curve = OTHER if words[7:8] == ["*"] else CURVE
    return (NODE, *dimensions, volume_curve)


def _pump_fields(words: list[str]) -> Fields:
    """After its ends a pump has pairs of keyword and value, or in old files bare numbers."""
    fields: Fields = _LINK_AND_ENDS
    if len(words) > 3 and not starts_like_a_number(words[3]):
        for keyword in words[3::2]:
            fields += (OTHER, _PUMP_VALUES.get(keyword[:4], OTHER))
    return fields


def _valve_fields(words: list[str]) -> Fields:
    """Diameter, type, setting and minor loss. A general purpose valve's setting is a curve."""
    if words[4:5] == ["GPV"]:
        return (*_LINK_AND_ENDS, POSITIVE, OTHER, CURVE, NUMBER)
    return (*_LINK_AND_ENDS, POSITIVE, OTHER, NUMBER, NUMBER, CURVE)


def _control_fields(words: list[str]) -> Fields:
    """LINK id status IF NODE id ..., or LINK id status AT TIME ..."""
    if words[3:4] == ["IF"]:
        return (OTHER, LINK, OTHER, OTHER, OTHER, NODE)
    return (OTHER, LINK)


def _rule_fields(words: list[str]) -> Fields:
    """A clause such as IF TANK id ... or THEN PUMP id ..."""
    if words[0] == "RULE" or len(words) <= 2:
        return ()
    if words[1].startswith(_RULE_NODES):
        return (OTHER, OTHER, NODE)
    if words[1].startswith(_RULE_LINKS):
        return (OTHER, OTHER, LINK)
    return ()


def _energy_fields(words: list[str]) -> Fields:
    """PUMP id keyword value, or GLOBAL PATTERN id."""
    if words[0].startswith("PUMP") and len(words) > 3:
        return (OTHER, LINK, OTHER, _ENERGY_VALUES.get(words[2][:4], OTHER))
    if words[0].startswith("GLOB") and len(words) > 2 and words[1].startswith("PATT"):
        return (OTHER, OTHER, PATTERN)
    return ()


def _tag_fields(words: list[str]) -> Fields:
    return (OTHER, NODE if words[0].startswith("NODE") else LINK)


def _reaction_fields(words: list[str]) -> Fields:
    if len(words) == 3 and words[0] in _REACTION_SUBJECTS:
        return (OTHER, _REACTION_SUBJECTS[words[0]])
    return ()


# Each takes a line's tokens in capitals, and gives its leading fields. The rest are OTHER.
_VARYING_FIELDS: dict[str, Callable[[list[str]], Fields]] = {
    "PATTERNS": _pattern_fields,
    "TANKS": _tank_fields,
    "PUMPS": _pump_fields,
    "VALVES": _valve_fields,
    "STATUS": lambda _: (LINK,),
    "CONTROLS": _control_fields,
    "RULES": _rule_fields,
    "ENERGY": _energy_fields,
    "QUALITY": lambda _: (NODE,),
    "SOURCES": lambda _: (NODE, OTHER, OTHER, PATTERN),
    "TAGS": _tag_fields,
    "REACTIONS": _reaction_fields,
}
