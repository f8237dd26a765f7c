"""The lines and points of a drawing, whichever kind of file they came from."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from pipeledger.building.regulation import fixture_flow
from pipeledger.building.schema import Plumbing

XYZ: TypeAlias = tuple[float, float, float]

MOST_SEGMENTS = 100_000
DEFAULT_LINETYPE_SCALE = 1.0  # what CAD gives an entity for which nobody has set one


class Line(NamedTuple):
    """A straight route that a pipe may take. `place` is where a message says that it is."""

    start: XYZ
    end: XYZ
    layer: str
    place: str


class Point(NamedTuple):
    """A fixture with its flow in L/s, or with a flow of 0 the supply."""

    position: XYZ
    flow: float
    layer: str
    place: str
    block: str | None = None

    def name(self, rules: Plumbing) -> str | None:
        """That of its block or else its layer, if that is a fixture's."""
        names = (one for one in (self.block, self.layer) if fixture_flow(one, rules.fixtures))
        return next(names, self.block)


@dataclass
class Drawing:
    """Routes and fixtures, with coordinates in the drawing's own unit."""

    name: str
    metres_per_unit: float = 1.0
    lines: list[Line] = field(default_factory=list)
    points: list[Point] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def entity_flow(
    block: str | None, layer: str, linetype_scale: float | None, rules: Plumbing
) -> float | None:
    """The flow in L/s of a block, or of a bare point if `block` is None. None if it has no flow.

    It comes from the fixture that the block or else the layer is named after, or from the linetype
    scale. A scale of 1 is CAD's default, so a fixture's name comes before it, and it does not make
    a fixture of a block.
    """
    named_flow = fixture_flow(block, rules.fixtures)
    if named_flow is None:
        named_flow = fixture_flow(layer, rules.fixtures)
    scale_is_set = linetype_scale not in (None, DEFAULT_LINETYPE_SCALE)

    if block is None:
        return linetype_scale if scale_is_set or named_flow is None else named_flow
    return linetype_scale if scale_is_set and named_flow is None else named_flow
