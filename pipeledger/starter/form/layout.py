"""The order of the form's sections. A key that is not named here gets a place all the same."""

from typing import NamedTuple

from pipeledger.starter.form.shapes import SCENARIOS, Kind, Shape
from pipeledger.starter.form.words import title_of


class Section(NamedTuple):
    """`names` are keys at the top of a study. One that is `folded` is for those who ask."""

    title: str
    names: tuple[str, ...]
    folded: bool = True


_SECTIONS = (
    Section("The building", ("drawing", "plumbing"), folded=False),
    Section("Limits", ("limits",), folded=False),
    Section("Horizon and money", ("horizon", "currency", "objective"), folded=False),
    Section("Growth of demand", ("demand",), folded=False),
    Section("Price list of pipes", ("catalog", "catalog_columns"), folded=False),
    Section("Pipes, and what may be done to them", ("pipes", "layout")),
    Section("Ageing", ("ageing",)),
    Section("Fires, power cuts and other conditions", ("conditions",)),
    Section("Hydrants, storage and service", ("fire", "storage", "service")),
    Section("Rules of practice, and closed streets", ("practice", "streets")),
    Section("Mark-ups and escalation", ("costs",)),
    Section("Pumps, tanks and valves", ("sites", "equipment", "stations")),
    Section("Energy and carbon", ("tariff", "source", "carbon")),
    Section("Leaks", ("leakage",)),
    Section("Loggers and hydrant tests", ("measurements",)),
    Section("Breaks", ("records", "bursts")),
    Section("How uncertain the future is", ("sweep",)),
    Section("Units, map and files", ("results", "map", "network", "encoding")),
)
# Most studies need no others of these keys' groups, so the rest wait behind "More".
USUAL_KEYS = (
    *("limits.min_pressure", "limits.max_pressure", "limits.max_velocity", "limits.max_starts"),
    *("limits.failing_today", "limits.exempt", "limits.table"),
    *("horizon.start_year", "horizon.years", "horizon.interest_rate", "horizon.budget"),
    *("horizon.lead_time", "horizon.service_life", "demand.growth", "demand.developments"),
    *("pipes.role", "pipes.actions", "pipes.cost_per_work", "pipes.table"),
    *("conditions.*.name", "conditions.*.hours", "conditions.*.during", "conditions.*.closed"),
    *("conditions.*.each_hydrant", "conditions.*.hydrant_flow", "conditions.*.min_pressure"),
    *("conditions.*.power_cut", "fire.hydrants", "fire.flows", "fire.residual", "fire.during"),
    *("ageing.*.model", "ageing.*.growth_mm_per_year", "records.mains", "records.breaks"),
    *("leakage.table", "leakage.share", "leakage.growth", "leakage.price_per_m3"),
    *("measurements.readings", "measurements.hydrant_tests"),
    *("catalog", "tariff.energy_price", "tariff.escalation", "tariff.demand_charge"),
)


def sections_of(study: Shape) -> list[Section]:
    """With every key but the scenarios. A study that has few is shown unfolded."""
    is_small = "network" not in study.parts
    placed = {SCENARIOS, *(name for section in _SECTIONS for name in section.names)}
    rest = [part for name, part in study.parts.items() if name not in placed]
    tables = [part for part in rest if part.kind in (Kind.GROUP, Kind.MAP, Kind.ENTRIES)]
    sections = [
        *_SECTIONS,
        *(Section(title_of(part), (part.name,)) for part in tables),
        Section("Other keys", tuple(part.name for part in rest if part not in tables)),
    ]
    return [
        Section(title, own, folded and not is_small)
        for title, names, folded in sections
        if (own := tuple(name for name in names if name in study.parts))
    ]
