"""A table of pipes or of nodes, which may be a whole asset register, matched to a model's IDs."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from pipeledger.errors import Faults, listed, suggestion
from pipeledger.scenarios.headers import Column
from pipeledger.scenarios.tables import Record, Table

_MOST_IDS_CORRECTED = 3


class Register(NamedTuple):
    """`noun` is what its rows are of, and `columns_key` the study's key for naming its titles."""

    table: Table
    columns: Sequence[Column]
    noun: str
    columns_key: str

    def rows_for(
        self, ids: Collection[str], faults: Faults, notices: list[str]
    ) -> dict[str, Record]:
        """The row of each of the model's IDs that has one. No other row can be at fault."""
        rows: dict[str, Record] = {}
        strangers = []
        for record in self.table.records:
            if record["id"] not in ids:
                strangers.append(record)
                continue
            faults.include(record.faults)
            # A main that is drawn in several parts has a row for each.
            first = rows.setdefault(record["id"], record)
            if first.values != record.values:
                faults.add(
                    record.place,
                    f"duplicate id '{record['id']}': it is already on {first.line}, with other "
                    "values. Remove one.",
                )
        if strangers and not rows:
            faults.add(strangers[0].place, self._nothing_matches(strangers[0], ids))
        notices.append(
            f"{self.table.place}: {self.table.how_read()}. "
            f"It has {len(rows):,} of the model's {len(ids):,} {self.noun}s."
        )
        notices += self._passed_over(strangers, [name for name in ids if name not in rows])
        notices += self.table.misspelt_titles(self.columns)
        return rows

    def _nothing_matches(self, first: Record, ids: Collection[str]) -> str:
        title = self.table.header.title_of("id")
        fault = (
            f"there is no {self.noun} '{first['id'] or ''}' in the model, "
            f"and no other ID under '{title}' is there either."
        )
        matching = {
            title: len(set(cells).intersection(ids)) for title, cells in self.table.unused_columns()
        }
        best = max(matching, key=matching.__getitem__, default=None)
        if best and matching[best]:
            return (
                f"{fault} '{best}' has {matching[best]:,} of them: "
                f'set {self.columns_key} = {{ id = "{best}" }}.'
            )
        advice = f" The model's IDs are like {listed(list(ids)[:_MOST_IDS_CORRECTED])}."
        return fault + (suggestion(first["id"] or "", ids) or advice)

    def _passed_over(self, strangers: list[Record], unlisted: list[str]) -> Iterator[str]:
        if not strangers:
            return
        names = [f"{record['id'] or 'no ID'} ({record.line})" for record in strangers]
        is_few = len(strangers) <= _MOST_IDS_CORRECTED
        advice = [suggestion(record["id"] or "", unlisted) for record in strangers if is_few]
        yield (
            f"{self.table.place}: not {self.noun}s of the model, and so passed over: "
            f"{listed(names)}.{''.join(advice)}"
        )
