"""Standby power: which of a station's pumps a generator can feed."""

import math
from collections.abc import Mapping, Set

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.engine.problem.works import Work, equipment_of
from pipeledger.errors import listed

_SAME_POWER_WITHIN_KW = 1e-6


def pumps_listed(generator: Work) -> list[str]:
    """The IDs of the pumps that it is for."""
    return (equipment_of(generator).setting or "").split()


def pumps_fed(generator: Work, ratings: Mapping[str, float], fed_already: Set[str]) -> list[str]:
    """The pumps that a generator feeds: each in turn, while it has the kW for its rating."""
    fed: list[str] = []
    spare_kw = equipment_of(generator).power_kw + _SAME_POWER_WITHIN_KW
    for pump in pumps_listed(generator):
        if pump not in {*fed, *fed_already} and ratings.get(pump, math.inf) <= spare_kw:
            fed.append(pump)
            spare_kw -= ratings[pump]
    return fed


def objection_to_load(generator: Work, ratings: Mapping[str, float]) -> str | None:
    """Why it cannot feed all the pumps that it lists, with the remedy."""
    spec = equipment_of(generator)
    pumps = set(pumps_listed(generator))
    if strangers := sorted(pumps - ratings.keys()):
        return f"{spec.site} has no pump {listed(strangers)}. It has {listed(list(ratings))}."
    needed_kw = sum(ratings[pump] for pump in pumps)
    if needed_kw > spec.power_kw + _SAME_POWER_WITHIN_KW:
        return (
            f"its pumps take {needed_kw:g} kW, and '{generator.item}' gives {spec.power_kw:g}. "
            "Choose a larger generator, or fewer pumps."
        )
    return None


def is_standby(work: Work) -> bool:
    """Whether a work is a generator, which is sized after its pumps and for them."""
    return work.equipment is not None and EQUIPMENT_KINDS[work.action].is_standby
