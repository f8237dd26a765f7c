"""Tanks and curves that EPANET takes without a word, though no real ones are like them."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from pipeledger.network.inp import InpFile, InpRow

# Positions on a line of the section.
_TANK_DIAMETER, _TANK_CURVE = 5, 7
_VALVE_TYPE, _VALVE_SETTING = 4, 5
_ENERGY_KEYWORD, _ENERGY_VALUE = 2, 3
_FULL_EFFICIENCY = 100


class _Curve(NamedTuple):
    """`place` is that of its first line."""

    place: str
    y: list[float]


def doubts_about(inp: InpFile) -> list[str]:
    """A notice for each."""
    curves = _curves_in(inp)
    return [*_on_tanks(inp, curves), *_on_efficiencies(inp, curves), *_on_valves(inp, curves)]


def _on_tanks(inp: InpFile, curves: dict[str, _Curve]) -> Iterator[str]:
    for row in inp.rows("TANKS"):
        tank = row.tokens[0]
        name = _token(row, _TANK_CURVE)
        if _number(_token(row, _TANK_DIAMETER)) == 0:
            unread = f", and does not read its volume curve {name}" if name in curves else ""
            yield (
                f"{inp.place(row)}: tank {tank} has a diameter of 0, so EPANET takes it for an "
                f"endless reservoir that never runs dry{unread}. Give it a diameter above 0."
            )
        elif (curve := curves.get(name)) and any(b <= a for a, b in pairwise(curve.y)):
            yield (
                f"{curve.place}: the volume curve {name} of tank {tank} does not rise with depth, "
                "so the tank's levels mean nothing. List the volume below each depth."
            )


def _on_efficiencies(inp: InpFile, curves: dict[str, _Curve]) -> Iterator[str]:
    for row in inp.rows("ENERGY"):
        name = _token(row, _ENERGY_VALUE)
        is_efficiency = _token(row, _ENERGY_KEYWORD).upper().startswith("EFF")
        curve = curves.get(name) if is_efficiency else None
        if curve and not 1 < max(curve.y) <= _FULL_EFFICIENCY:
            yield (
                f"{curve.place}: the efficiency curve {name} of pump {row.tokens[1]} peaks at "
                f"{max(curve.y):g} %, so its energy is wrong. Give percentages, such as 75."
            )


def _on_valves(inp: InpFile, curves: dict[str, _Curve]) -> Iterator[str]:
    for row in inp.rows("VALVES"):
        name = _token(row, _VALVE_SETTING)
        curve = curves.get(name) if _token(row, _VALVE_TYPE).upper() == "GPV" else None
        if curve and any(b < a for a, b in pairwise(curve.y)):
            yield (
                f"{curve.place}: the head loss curve {name} of valve {row.tokens[0]} falls as the "
                "flow rises, which EPANET may not balance. Check its points."
            )


def _curves_in(inp: InpFile) -> dict[str, _Curve]:
    rows: dict[str, list[InpRow]] = defaultdict(list)
    for row in inp.rows("CURVES"):
        rows[row.tokens[0]].append(row)
    return {
        name: _Curve(inp.place(own[0]), [_number(_token(row, 2)) or 0.0 for row in own])
        for name, own in rows.items()
    }


def _token(row: InpRow, position: int) -> str:
    return row.tokens[position] if position < len(row.tokens) else ""


def _number(token: str) -> float | None:
    """It may have a decimal comma, after points between its thousands."""
    try:
        return float(token.replace(".", "").replace(",", ".") if "," in token else token)
    except ValueError:
        return None
