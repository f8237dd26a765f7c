"""The keys that say where a network leaks, and what lost water costs."""

from typing import Annotated

from pydantic import Field

from pipeledger.scenarios.keys import ABOUT_COLUMNS, ABOUT_LAYER, HINT_OF_COLUMNS, Part, key
from pipeledger.scenarios.quantities import Amount, Flow, Fraction, Length, Number, Rate


class Leakage(Part):
    """Leaks come on top of the file's demands. Those of its [LEAKAGE] always count."""

    table: str | None = key(
        None,
        "table of known leaks",
        blank="no leak is known",
        hint="Each one's pipe, size and cost of repair",
    )
    layer: str | None = key(None, ABOUT_LAYER, blank="the one that fits best")
    columns: dict[str, str] = key({}, ABOUT_COLUMNS, hint=HINT_OF_COLUMNS)
    share: Fraction | None = key(
        None,
        "all losses in the first year, as a share of supply; what is not known is spread by length",
        blank="only the known leaks",
        hint="Of the supply. What no known leak explains is spread over the pipes by length",
        lt=1,
    )
    zones: dict[str, Annotated[Flow, Field(ge=0)]] = key(
        {}, "L/s; the same as a mean flow, by the `zone` of the table of nodes", hint="Mean losses"
    )
    per_km: dict[str, Amount] = key(
        {},
        "L/s at 1 m for each km, by zone or `default`, in place of `share` and `zones`; "
        "a rebase sets it",
        hint="A leak coefficient by length of main, always metric, as a rebase writes it",
    )
    emitters: bool = key(False, "the file's emitters are leaks, shared among their pipes")
    exponent: Number | None = key(
        None,
        "of pressure, usually from 0.5 to 1.5; by default that of the file's emitters, or else 1",
        blank="that of the file's emitters, or else 1",
        hint="Of pressure. Usually from 0.5 to 1.5",
        ge=0.3,
        le=3,
    )
    growth: Rate = key(0.0, "a year, until a leak is ended")
    price_per_m3: Amount = key(0.0, "of lost water")
    connections: int | None = key(
        None,
        "service connections, for the leakage index; the table of nodes may list them",
        blank="as the table of nodes has them",
        hint="For the infrastructure leakage index",
        ge=1,
    )
    private_pipe: Length = key(0.0, "m; a connection's mean length from the street to the meter")

    @property
    def has_own_leaks(self) -> bool:
        """Whether the study gives leaks that the network file does not have."""
        return bool(self.table or self.share or any((self.zones | self.per_km).values()))
