"""Which lines of [OPTIONS] reach EPANET."""

from typing import NamedTuple

from pipeledger.network.units import FLOW_UNITS

_HYDRAULIC = (
    *(
        "UNIT",
        "PRES",
        "HEADL",
        "HEADE",
        "VISC",
        "SPEC",
        "TRIA",
        "ACCU",
        "UNBA",
        "DEMA",
        "EMIT",
        "MINI",
        "REQU",
    ),
    *("CHECK", "MAXC", "DAMP", "FLOWC", "BACK", "HTOL", "QTOL", "RQTOL"),
)
# HYDRAULICS and MAP name files, which a study must not be able to read or write.
_IRRELEVANT = ("QUAL", "DIFF", "TOLE", "HYDR", "MAP", "VERI", "SEGM")
_CHOICES = {"UNIT": (*FLOW_UNITS, "SI"), "HEADL": ("H-W", "D-W", "C-M")}


class Verdict(NamedTuple):
    hydraulic: bool = False
    notice: str = ""
    fault: str = ""


def mend_option(tokens: list[str]) -> Verdict:
    key = tokens[0].upper()
    if key.startswith(_IRRELEVANT) or len(tokens) < 2:
        return Verdict()
    for prefix, choices in _CHOICES.items():
        if key.startswith(prefix) and not tokens[1].upper().startswith(choices):
            return Verdict(
                fault=f"{tokens[0]} {tokens[1]} is not one that EPANET has. Use one of {', '.join(choices)}."
            )
    if not key.startswith(_HYDRAULIC):
        return Verdict(notice=f"EPANET has no option '{tokens[0]}', so it is ignored.")
    return Verdict(hydraulic=True)
