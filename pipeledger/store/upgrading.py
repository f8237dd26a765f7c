"""Lets SQL read older events through the same upgrades as Python.

A view compares each event's version with the current one as it scans, and calls back into Python
only for those that differ. Current events therefore cost one comparison, and filters on `run`,
`type` and `year` still reach the Parquet files.
"""

import json

import duckdb
from duckdb.sqltypes import INTEGER, VARCHAR

from pipeledger.errors import LedgerError
from pipeledger.store.events import TYPES, revive

# Below every real version, so that an event of an unknown type counts as newer.
_UNKNOWN_TYPE_VERSION = 0


class SqlUpgrader:
    """Gives a connection the two functions that the views use to read events.

    `_current_version(type)` is the version that this program writes. `_upgrade(type, version,
    payload)` is the payload as the current version has it, and fails for a newer or damaged event.
    DuckDB passes such a failure on only as text, so the error itself is kept in `error`.
    """

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self.error: LedgerError | None = None
        cases = " ".join(f"WHEN '{name}' THEN {kind.version}" for name, kind in TYPES.items())
        connection.execute(
            "CREATE MACRO _current_version(type_name) AS "
            f"CASE type_name {cases} ELSE {_UNKNOWN_TYPE_VERSION} END"
        )
        connection.create_function("_upgrade", self._upgrade, [VARCHAR, INTEGER, VARCHAR], VARCHAR)

    def _upgrade(self, type_name: str, version: int, payload: str) -> str:
        try:
            return _upgraded_payload(type_name, version, payload)
        except LedgerError as error:
            self.error = error
            raise


def _upgraded_payload(type_name: str, version: int, payload: str) -> str:
    """Going through the event itself also fills in the defaults of fields added since."""
    try:
        event = revive(type_name, version, year=None, payload=json.loads(payload), series={})
    except (ValueError, TypeError):
        raise LedgerError(
            f"An event ({type_name} {version}) is damaged. Run `pipeledger verify`."
        ) from None
    return event.model_dump_json()
