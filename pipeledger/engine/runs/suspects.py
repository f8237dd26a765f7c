"""The evidence against a valve or a sensor, in a crew's words."""

from collections.abc import Sequence

import numpy as np

from pipeledger.engine.calibration.closures import pressures_if_shut
from pipeledger.engine.calibration.fitting import Finding, Fit
from pipeledger.engine.calibration.replaying import Changes, Replay
from pipeledger.errors import listed
from pipeledger.store.events import Suspect
from pipeledger.store.terms import CalibrationStep, Sensed

_PLACES_NAMED = 4
_WORTH_A_GAUGE_M = 1.0
_SHARE_THAT_SHOWS = 0.25  # of the greatest effect at any sensor


def suspects_of(replay: Replay, findings: Sequence[Finding]) -> list[Suspect]:
    """As the last of the findings sees them."""
    last = findings[-1].fit
    suspects = []
    for one in {(one.kind, one.place): one for one in findings}.values():
        if one.kind == CalibrationStep.SHUT_VALVE and one.place in last.changes.shut:
            suspects += _shut_valves(replay, one, last)
        elif one.kind == CalibrationStep.WRONG_DATUM and one.place in last.posterior.wrong:
            suspects.append(_wrong_datum(replay, one, last))
    return suspects


def _shut_valves(replay: Replay, finding: Finding, last: Fit) -> list[Suspect]:
    observations, links = replay.observations, replay.network.link_ids
    still_shut = tuple(link for link in last.changes.shut if link != finding.place)
    if_open = replay.values(last.changes._replace(shut=still_shut))
    effect = np.nan_to_num(np.abs(if_open - last.linearised.value))
    rows = [row for row in np.argsort(-effect) if effect[row] >= _SHARE_THAT_SHOWS * effect.max()]
    sensors = [observations.sensors[observations.sensor[row]] for row in rows]
    seen_at = list(dict.fromkeys(sensor.asset for sensor in sensors))
    units = replay.problem.units
    unit = units.flow if sensors[0].kind == Sensed.FLOW else units.pressure
    measured, opened, shut = (
        unit.text(values[rows[0]])
        for values in (observations.value, if_open, last.linearised.value)
    )
    alike = [links[link] for link in finding.alike]
    evidence = (
        f"No plausible roughness explains the readings at {listed(seen_at, _PLACES_NAMED)}. "
        f"{seen_at[0]} read {measured}, where the model gives {opened} with it open and {shut} "
        "with it shut."
    )
    if alike:
        evidence += f" The readings cannot tell it from {listed(alike, _PLACES_NAMED)}."
        evidence += _where_rivals_differ(replay, last.changes._replace(shut=still_shut), finding)
    first = Suspect(
        asset=links[finding.place or 0],
        kind=finding.kind.value,
        gain=round(finding.gain, 1),
        evidence=evidence,
        seen_at=seen_at,
    )
    as_well = f"It fits as well as {first.asset}, which the model shuts. Have a crew try each."
    rival = {"evidence": as_well, "instead_of": first.asset}
    return [first, *(first.model_copy(update=rival | {"asset": name}) for name in alike)]


def _where_rivals_differ(replay: Replay, reopened: Changes, finding: Finding) -> str:
    pressures = pressures_if_shut(replay, reopened, (finding.place or 0, *finding.alike))
    apart = np.ptp(pressures, axis=0)
    if apart.max() < _WORTH_A_GAUGE_M:
        return ""
    node = replay.network.node_ids[int(apart.argmax())]
    by = replay.problem.units.pressure.text(apart.max())
    return f" Which it is changes the pressure at {node} by {by}, so read a gauge there."


def _wrong_datum(replay: Replay, finding: Finding, last: Fit) -> Suspect:
    observations = replay.observations
    sensor = finding.place or 0
    datum = last.posterior.datum_of(sensor)
    errors = (observations.value - last.linearised.value)[observations.sensor == sensor]
    errors = errors[np.isfinite(errors)]
    unit = replay.problem.units.pressure
    asset = observations.sensors[sensor].asset
    return Suspect(
        asset=asset,
        kind=finding.kind.value,
        gain=round(finding.gain, 1),
        evidence=(
            f"Its {len(errors):,} readings are {unit.text(abs(datum))} too "
            f"{'high' if datum > 0 else 'low'}, give or take {unit.text(errors.std())}, whatever "
            "the flow. That is the gauge's zero or height, or the junction's elevation."
        ),
        datum_m=round(datum, 3),
        seen_at=[asset],
    )
