"""The table of known leaks, not yet matched to a network."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.errors import Faults
from pipeledger.scenarios.columns import LEAKS
from pipeledger.scenarios.headers import ChosenTitles
from pipeledger.scenarios.sheets import TableFile
from pipeledger.scenarios.tables import open_table, unique


@dataclass(frozen=True, eq=False)
class LeakTable:
    """Each list has an entry for each leak. `places` are their lines, for messages.

    A `coefficient` is in L/s at 1 m of pressure. `position_m` is from the pipe's start node, and is
    NaN if it is not known. A leak with a `cost` of NaN is ended only with its pipe.
    """

    ids: list[str]
    pipes: list[str]
    position_m: Floats
    coefficient: Floats
    cost: Floats
    places: list[str]
    notices: list[str]

    @cached_property
    def number(self) -> dict[str, int]:
        """Each leak's position in the lists, by its ID."""
        return {name: i for i, name in enumerate(self.ids)}


def read_leaks(file: TableFile, chosen: ChosenTitles) -> LeakTable:
    """Raises `InputError` with all that is wrong. A long table is read only once."""
    return _read_leaks(file, tuple(chosen.titles.items()), chosen.key)


@lru_cache(maxsize=2)
def _read_leaks(file: TableFile, titles: tuple[tuple[str, str], ...], key: str) -> LeakTable:
    table = open_table(file, LEAKS, ChosenTitles(dict(titles), key))
    records = table.records
    faults = Faults()
    for record in records:
        faults.include(record.faults)
    unique(records, "id", faults)
    faults.raise_if_any()

    def numbers(column: str) -> Floats:
        return np.array([record[column] for record in records], dtype=float)

    read = f"{table.place}: {table.how_read()}. It has {len(records):,} leaks."
    return LeakTable(
        ids=[record["id"] for record in records],
        pipes=[record["pipe"] for record in records],
        position_m=numbers("position_m"),
        coefficient=numbers("coefficient"),
        cost=numbers("cost"),
        places=[record.place for record in records],
        notices=[read, *table.misspelt_titles(LEAKS)],
    )
