"""Bringing a stored event up to the current version of its type."""

from collections.abc import Callable
from typing import Any

from pipeledger.store.events import (
    calibrations,
    failures,
    forecasts,
    fronts,
    futures,
    journal,
    operation,
    programmes,
    runs,
    supply,
)
from pipeledger.store.events.parts import Event, NewerEvent, Payload


def _add_first_rules(payload: Payload) -> Payload:
    """A run that does not name its rules was made under the first, whatever the default becomes."""
    return payload | {"rules": 1}


def _add_values(payload: Payload) -> Payload:
    """Every such front was against resilience."""
    return payload | {"points": [one | {"value": one["resilience"]} for one in payload["points"]]}


def _keep_defaults(payload: Payload) -> Payload:
    """For a version that only added fields, whose defaults say that they were not recorded."""
    return payload


_MODULES = [
    module.__name__
    for module in (
        runs,
        failures,
        futures,
        forecasts,
        fronts,
        operation,
        programmes,
        supply,
        calibrations,
        journal,
    )
]
TYPES: dict[str, type[Event]] = {
    kind.__name__: kind
    for kind in (*Event.__subclasses__(), *journal.AboutRun.__subclasses__())
    if kind.__module__ in _MODULES and kind is not journal.AboutRun
}

# By type and version: the function that gives the payload of the next version.
UPGRADES: dict[tuple[str, int], Callable[[Payload], Payload]] = {
    ("RunStarted", 1): _add_first_rules,
    ("WorkBuilt", 1): _keep_defaults,
    ("WorkBuilt", 2): _keep_defaults,
    ("WorkBuilt", 3): _keep_defaults,
    ("WorkBuilt", 4): _keep_defaults,
    ("WorkBuilt", 5): _keep_defaults,
    ("YearAssessed", 1): _keep_defaults,
    ("YearAssessed", 2): _keep_defaults,
    ("YearAssessed", 3): _keep_defaults,
    ("YearAssessed", 4): _keep_defaults,
    ("WorkExplained", 1): _keep_defaults,
    ("WorkExplained", 2): _keep_defaults,
    ("WorkExplained", 3): _keep_defaults,
    ("WorkExplained", 4): _keep_defaults,
    ("WorkExplained", 5): _keep_defaults,
    ("FrontTraced", 1): _add_values,
    ("TanksTraced", 1): _keep_defaults,
    ("PumpsTraced", 1): _keep_defaults,
    ("ExtendedPeriodChecked", 1): _keep_defaults,
    ("RunFinished", 1): _keep_defaults,
    ("RunFinished", 2): _keep_defaults,
    ("RunFinished", 3): _keep_defaults,
    ("RunFinished", 4): _keep_defaults,
    ("FutureTried", 1): _keep_defaults,
    ("FutureTried", 2): _keep_defaults,
    ("FutureTried", 3): _keep_defaults,
    ("SafetyAssessed", 1): _keep_defaults,
}


def revive(
    type_name: str, version: int, year: int | None, payload: Payload, series: dict[str, Any]
) -> Event:
    """Build a stored event as the current version of its type, applying each upgrade in turn.

    Raises `NewerEvent` for a type or a version that this program does not know.
    """
    event_class = TYPES.get(type_name)
    if event_class is None or version > event_class.version:
        raise NewerEvent(
            f"This ledger holds a newer kind of event ({type_name} {version}). Upgrade Pipeledger."
        )
    for older_version in range(version, event_class.version):
        payload = UPGRADES[type_name, older_version](payload)
    return event_class.model_validate(payload | {"year": year, "series": series})
