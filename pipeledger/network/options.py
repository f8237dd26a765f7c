"""Which lines of [OPTIONS] reach EPANET. Options are known by their first letters."""

from typing import NamedTuple

from pipeledger.network.units import FLOW_UNITS, Formula

_HYDRAULIC = (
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
    "CHECK",
    "MAXC",
    "DAMP",
    "FLOWC",
    "BACK",
    "HTOL",
    "QTOL",
    "RQTOL",
)
# HYDRAULICS and MAP name files, which a study must not be able to read or write.
_IRRELEVANT = ("QUAL", "DIFF", "TOLE", "HYDR", "MAP", "VERI", "SEGM")
_CHOICES: dict[str, tuple[str, ...]] = {"UNIT": (*FLOW_UNITS, "SI"), "HEADL": tuple(Formula)}


class OptionCheck(NamedTuple):
    """What to do with an option: pass it on, drop it with a notice, or refuse the file.

    With no field set, the option is dropped silently.
    """

    hydraulic: bool = False
    notice: str = ""
    fault: str = ""


def check_option(tokens: list[str]) -> OptionCheck:
    """Decide what becomes of one line of [OPTIONS]."""
    key = tokens[0].upper()
    if key.startswith(_IRRELEVANT) or len(tokens) < 2:
        return OptionCheck()
    name, value = tokens[:2]
    for prefix, choices in _CHOICES.items():
        if key.startswith(prefix) and not value.upper().startswith(choices):
            fault = f"{name} {value} is not one that EPANET has. Use one of {', '.join(choices)}."
            return OptionCheck(fault=fault)
    if not key.startswith(_HYDRAULIC):
        return OptionCheck(notice=f"EPANET has no option '{name}', so it is ignored.")
    return OptionCheck(hydraulic=True)
