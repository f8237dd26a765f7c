"""What a work on equipment is, in words."""

from pipeledger.engine.problem.fitted import levels_in
from pipeledger.measures import UnitSystem
from pipeledger.reports.wording.words import size
from pipeledger.store.events import WorkRecord
from pipeledger.store.terms import Action


def equipment_phrase(work: WorkRecord, units: UnitSystem) -> str:
    """What follows the asset's ID in a sentence, such as "gets a booster (small pump)"."""
    item = f"({work.item})"
    setting = work.setting or ""
    match work.action:
        case Action.ENLARGE_TANK:
            return f"is enlarged by {units.volume.text(work.volume_m3 or 0.0, ',.0f')} {item}"
        case Action.NEW_TANK:
            top = units.length.text(float(setting))
            return f"gets a new tank {item} whose water can rise to {top}"
        case Action.ADD_PUMP:
            return f"gets another pump beside it {item}"
        case Action.REPLACE_PUMP:
            return f"is replaced by a new pump {item}"
        case Action.BOOSTER:
            return f"gets a booster {item}"
        case Action.REDUCING_VALVE:
            return f"gets a reducing valve {item} set to {units.pressure.text(float(setting))}"
        case Action.SET_VALVE:
            return f"is set to {units.pressure.text(float(setting))}"
        case Action.SET_LEVELS:
            return f"gets new levels ({_levels_phrase(setting, units)})"
        case Action.GENERATOR:
            return f"gets a generator {item} for {', '.join(setting.split())}"
        case Action.NEW_MAIN:
            diameter = f"{size(work.diameter_mm, units)} {units.diameter.symbol}"
            length = units.length.text(work.length_m, ",.0f")
            return f"gets a new main of {diameter} {item}, {length} long"
    return f"gets the work '{work.action}'"


def _levels_phrase(setting: str, units: UnitSystem) -> str:
    pairs = [
        f"on at {units.length.of(on):.2f} and off at {units.length.text(off, '.2f')}"
        for on, off in levels_in(setting)
    ]
    if len(pairs) == 1:
        return pairs[0]
    usual, *in_periods = pairs
    own = (f"in tariff period {i}, {pair}" for i, pair in enumerate(in_periods, 1) if pair != usual)
    return "; ".join([usual, *own])
