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
    inputs: Inputs
    scenario: str | None
    spec: Spec
    catalog: tuple[Item, ...]
    pipe_rows: dict[str, Record]
    node_rows: dict[str, Record]
    notices: list[str] = field(default_factory=list)

    def place(self, *key: str | int) -> str:
        return self.inputs.place(*key, scenarios=ancestry(self.inputs, self.scenario))


def load_study(
    inputs: Inputs, scenario: str | None, overrides: Mapping[str, Any], faults: Faults
) -> Study:
    """Read a study. Faults in its tables are added to `faults`, so that the network's can join them."""
    if "drawing" in inputs.document:
        raise InputError(
            f"{inputs.place('drawing')}: this is a building's study. Run `pipeledger plumbing` on it."
        )
    for other in (None, *scenario_names(inputs)):
        try:
            resolve(Spec, inputs, other, {})
        except InputError as error:
            faults.absorb(error)
    try:
        spec = resolve(Spec, inputs, scenario, overrides)
    except InputError as error:
        raise InputError(*dict.fromkeys([*error.problems, *faults.problems])) from None
    notices: list[str] = []
    catalog: tuple[Item, ...] = ()
    try:
        catalog = read_catalog(spec.catalog, inputs.files[spec.catalog], faults, notices)
    except InputError as error:
        faults.absorb(error)

    def rows(name: str | None, columns: Sequence[Column]) -> dict[str, Record]:
        try:
            return (
                unique(read_table(name, inputs.files[name], columns, faults, notices), "id", faults)
                if name
                else {}
            )
        except InputError as error:
            faults.absorb(error)
            return {}

    return Study(
        inputs,
        scenario,
        spec,
        catalog,
        rows(spec.pipes.table, PIPES),
        rows(spec.limits.table, NODES),
        notices,
    )
