"""The one spell of each day in which a pump best serves a network that is short of water."""

from collections.abc import Iterator

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.search.equipment.supply_survey import SupplySurvey
from pipeledger.network.timetables import ALWAYS_ON, HOURS, SECONDS_PER_HOUR, Timetable

_OFF: Timetable = (0.0,) * HOURS
_LEAST_FLOW_M3S = 1e-4
_SHORTEST_SPELL_HOURS = 3
_WORTH_A_STOP = 0.02  # as a share of what the day gains


def best_spells(
    survey: SupplySurvey, pump: int, curve: Floats
) -> Iterator[tuple[Timetable, float]]:
    """With about what each gains: the best spell that overdraws no source, all day, and never."""
    trace = survey.trace
    flows = survey.flows_with(pump, curve)
    worth = survey.worth_of_flow(pump)
    hour = (survey.network.clock_start + trace.times) // SECONDS_PER_HOUR % HOURS
    gain = np.bincount(hour, worth * flows, HOURS)
    is_amiss = (flows > survey.most_from(pump)) | (flows < _LEAST_FLOW_M3S)
    is_barred = np.bincount(hour, is_amiss * (trace.seconds > 0), HOURS) > 0
    if survey.is_mending:
        is_barred |= np.bincount(hour, survey.flow(pump), HOURS) < _LEAST_FLOW_M3S
        is_barred |= np.bincount(hour, survey.dead_headed(pump), HOURS) > 0
        is_barred |= np.roll(is_barred, 1) | np.roll(is_barred, -1)
    today = float(worth @ survey.flow(pump))
    spells = [
        np.roll(np.arange(HOURS) < length, first)
        for length in range(_SHORTEST_SPELL_HOURS, HOURS)
        for first in range(HOURS)
    ]
    allowed = [spell for spell in spells if not is_barred[spell].any()]
    if not is_barred.any():
        yield ALWAYS_ON, float(gain.sum()) - today
    if allowed:
        best = max(allowed, key=lambda spell: gain[spell].sum())
        if is_barred.any() or gain[best].sum() > gain.sum() + _WORTH_A_STOP * np.abs(gain).sum():
            yield tuple((1.0 * best).tolist()), float(gain[best].sum()) - today
    if not survey.is_mending or survey.overdraws(pump):
        yield _OFF, -today
