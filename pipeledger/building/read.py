"""From a drawing's file to the routes and fixtures that the study asks for."""

from pipeledger.building.drawing import XYZ, Drawing
from pipeledger.building.dxf import read_dxf
from pipeledger.building.extraction import read_extraction
from pipeledger.building.schema import Plumbing
from pipeledger.errors import Faults, InputError, listed, suggestion
from pipeledger.scenarios.quantities import UNITS


def read_drawing(name: str, data: bytes, rules: Plumbing, faults: Faults) -> Drawing:
    """Read a DXF file or a data extraction, and apply the study's units, layers and storeys."""
    if name.lower().endswith(".dwg"):
        raise InputError(f"{name}: DWG files cannot be read. Save the drawing as DXF.")
    if name.lower().endswith(".dxf"):
        drawing = read_dxf(name, data, rules)
    else:
        drawing = read_extraction(name, data, rules, faults)

    if rules.units:
        drawing.metres_per_unit = UNITS["length"][rules.units]
    _check_layers_exist(drawing, rules, faults)
    drawing.lines = [line for line in drawing.lines if _is_chosen(line.layer, rules.route_layers)]
    drawing.points = [
        point for point in drawing.points if _is_chosen(point.layer, rules.fixture_layers)
    ]
    _raise_storeys(drawing, rules.storeys)
    return drawing


def _check_layers_exist(drawing: Drawing, rules: Plumbing, faults: Faults) -> None:
    in_use = {line.layer.casefold(): line.layer for line in drawing.lines}
    in_use |= {point.layer.casefold(): point.layer for point in drawing.points}
    for layer in (*rules.route_layers, *rules.fixture_layers, *rules.storeys):
        if layer.casefold() in in_use:
            continue
        advice = suggestion(layer, in_use.values())
        if not advice:
            advice = f" Layers in use: {listed(sorted(in_use.values()))}."
        faults.add(
            drawing.name,
            f"the study names the layer '{layer}', which has no line or fixture.{advice}",
        )


def _is_chosen(layer: str, chosen: tuple[str, ...]) -> bool:
    """Choosing no layer means choosing all."""
    return not chosen or layer.casefold() in (name.casefold() for name in chosen)


def _raise_storeys(drawing: Drawing, storeys: dict[str, float]) -> None:
    """Lift everything on a storey's layer by that storey's level, which is in metres."""
    lifts = {layer.casefold(): level / drawing.metres_per_unit for layer, level in storeys.items()}

    def raised(position: XYZ, layer: str) -> XYZ:
        x, y, z = position
        return x, y, z + lifts.get(layer.casefold(), 0.0)

    drawing.lines = [
        line._replace(start=raised(line.start, line.layer), end=raised(line.end, line.layer))
        for line in drawing.lines
    ]
    drawing.points = [
        point._replace(position=raised(point.position, point.layer)) for point in drawing.points
    ]
