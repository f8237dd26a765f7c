"""The units of an .inp file, with EPANET's own rounded factors so that conversions cancel."""

from dataclasses import dataclass
from enum import StrEnum

from pipeledger.measures import METRES_PER_FOOT, MM_PER_INCH

FOOT = METRES_PER_FOOT
CUBIC_FOOT = 0.028317  # m³, as EPANET rounds it

# One cubic foot a second in each unit of flow, in the order of EPANET's codes: US units, then SI.
_PER_CFS = {
    "CFS": 1.0,
    "GPM": 448.831,
    "MGD": 0.64632,
    "IMGD": 0.5382,
    "AFD": 1.9837,
    "LPS": 28.317,
    "LPM": 1699.0,
    "MLD": 2.4466,
    "CMH": 101.94,
    "CMD": 2446.6,
    "CMS": 0.028317,
}
FLOW_UNITS = tuple(_PER_CFS)
_FIRST_METRIC_CODE = FLOW_UNITS.index("LPS")


# The metres of water in each unit of pressure, in the order of EPANET's codes and as it rounds
# them: psi, kPa, m, bar and ft.
_PSI = FOOT / 0.4333
PRESSURE_UNITS = (_PSI, _PSI / 6.895, 1.0, _PSI / 0.068948, FOOT)


class Formula(StrEnum):
    """The head loss formulas as an .inp file spells them, in the order of EPANET's codes."""

    HAZEN_WILLIAMS = "H-W"
    DARCY_WEISBACH = "D-W"
    CHEZY_MANNING = "C-M"


@dataclass(frozen=True)
class Units:
    """What one of the file's units is worth in ours.

    Ours are m³/s for flow, m for length and mm for diameter. Roughness is in mm under
    Darcy-Weisbach, and is a pure coefficient under the other formulas.
    """

    name: str
    flow: float
    length: float
    diameter: float
    roughness: float

    @classmethod
    def of(cls, flow_code: int, formula: str) -> "Units":
        """The units that go with EPANET's code for a unit of flow, which decides all the rest."""
        name = FLOW_UNITS[flow_code]
        metric = flow_code >= _FIRST_METRIC_CODE
        length = 1.0 if metric else FOOT
        return cls(
            name=name,
            flow=CUBIC_FOOT / _PER_CFS[name],
            length=length,
            diameter=1.0 if metric else MM_PER_INCH,
            # A roughness height is in thousandths of the unit of length.
            roughness=length if formula == Formula.DARCY_WEISBACH else 1.0,
        )

    @property
    def metric(self) -> bool:
        """Whether the file is in metres and millimetres, as against feet and inches."""
        return self.length == 1.0
