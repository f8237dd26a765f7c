"""A study under one scenario: its keys, catalog and tables, read and frozen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pipeledger.errors import Faults, InputError
from pipeledger.scenarios.catalog import Item, read_catalog
from pipeledger.scenarios.columns import NODES, PIPES
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import ancestry, resolve, scenario_names
from pipeledger.scenarios.schema import Spec
from pipeledger.scenarios.tables import Column, Record, read_table, unique


@dataclass(frozen=True)
class Study:
    """All that a study says, not yet checked against its network.

    `pipe_rows` and `node_rows` are the rows of its tables, by ID. `notices` tell the user of
    anything in them that was passed over.
    """

    inputs: Inputs
    scenario: str | None
    spec: Spec
    catalog: tuple[Item, ...]
    pipe_rows: dict[str, Record]
    node_rows: dict[str, Record]
    notices: list[str] = field(default_factory=list)

    def place(self, *key: str | int) -> str:
        """The file and line that set a key under this scenario, for a message."""
        return self.inputs.place(*key, scenarios=ancestry(self.inputs, self.scenario))


def load_study(
    inputs: Inputs, scenario: str | None, overrides: Mapping[str, Any], faults: Faults
) -> Study:
    """Read a study under a scenario and overrides. A fault in the resulting keys raises at once.

    Faults in its tables and in its other scenarios are added to `faults`, so that the network's
    can join them.
    """
    if "drawing" in inputs.document:
        raise InputError(
            f"{inputs.place('drawing')}: this is a building's study. "
            "Run `pipeledger plumbing` on it."
        )
    _check_every_scenario(inputs, faults)
    try:
        spec = resolve(Spec, inputs, scenario, overrides)
    except InputError as error:
        distinct_problems = dict.fromkeys([*error.problems, *faults.problems])
        raise InputError(*distinct_problems) from None

    notices: list[str] = []
    try:
        catalog = read_catalog(spec.catalog, inputs.files[spec.catalog], faults, notices)
    except InputError as error:
        faults.absorb(error)
        catalog = ()
    pipe_rows = _rows_by_id(inputs, spec.pipes.table, PIPES, faults, notices)
    node_rows = _rows_by_id(inputs, spec.limits.table, NODES, faults, notices)
    return Study(inputs, scenario, spec, catalog, pipe_rows, node_rows, notices)


def _check_every_scenario(inputs: Inputs, faults: Faults) -> None:
    for scenario in (None, *scenario_names(inputs)):
        try:
            resolve(Spec, inputs, scenario, {})
        except InputError as error:
            faults.absorb(error)


def _rows_by_id(
    inputs: Inputs, name: str | None, columns: Sequence[Column], faults: Faults, notices: list[str]
) -> dict[str, Record]:
    """The rows of an optional table. There are none if it is not named, or cannot be read."""
    if not name:
        return {}
    try:
        records = read_table(name, inputs.files[name], columns, faults, notices)
    except InputError as error:
        faults.absorb(error)
        return {}
    return unique(records, "id", faults)
