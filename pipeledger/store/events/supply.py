"""The events of where a year's water goes."""

from pipeledger.store.events.parts import Event, Fact


class ZoneBalance(Fact):
    """In m³ a year. A `zone` of None is the whole network, and "" the nodes that are in no zone.

    `hours_served` is a share of the time, and `leakage_index` the infrastructure leakage index.
    """

    zone: str | None = None
    wanted_m3: float
    supplied_m3: float
    delivered_m3: float
    lost_m3: float
    hours_served: float | None = None
    leakage_index: float | None = None


class WaterBalanced(Event):
    """The year's ordinary run, taken to repeat all year. The whole network is the first of `zones`.

    It has series only if some pipe leaks, or demand is pressure-driven. By link: lost (L/s). By
    node, as shares: hours_served, and delivered.
    """

    zones: list[ZoneBalance]
