"""The units of an .inp file, with EPANET's own rounded factors so that conversions cancel exactly."""

from dataclasses import dataclass

FOOT = 0.3048
CUBIC_FOOT = 0.028317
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


@dataclass(frozen=True)
class Units:
    """What one file unit is worth: flow in m³/s, length in m, diameter in mm, roughness as C or in mm."""

    name: str
    flow: float
    length: float
    diameter: float
    roughness: float

    @classmethod
    def of(cls, flow_code: int, formula: str) -> "Units":
        name = FLOW_UNITS[flow_code]
        length, diameter = (FOOT, 25.4) if flow_code < FLOW_UNITS.index("LPS") else (1.0, 1.0)
        return cls(
            name, CUBIC_FOOT / _PER_CFS[name], length, diameter, length if formula == "D-W" else 1.0
        )

    @property
    def metric(self) -> bool:
        return self.length == 1.0
