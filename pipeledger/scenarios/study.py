"""A study under one scenario: its keys, catalog and tables, read and frozen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pipeledger.errors import Faults, InputError, suggestion
from pipeledger.scenarios.catalog import Item, read_catalog
from pipeledger.scenarios.columns import CATALOG, LEAKS, NODES, PIPES
from pipeledger.scenarios.equipment import Machine, read_equipment
from pipeledger.scenarios.headers import ChosenTitles, Column
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.later_start import with_factors_from_start
from pipeledger.scenarios.layers import Shape
from pipeledger.scenarios.leak_table import LeakTable, read_leaks
from pipeledger.scenarios.registers import Register
from pipeledger.scenarios.resolve import ancestry, resolve, scenario_names
from pipeledger.scenarios.schema import Pipes, Spec
from pipeledger.scenarios.service_keys import Limits
from pipeledger.scenarios.tables import open_table


class _RegisterKind(NamedTuple):
    """`part` is the table of the study that names the file."""

    part: str
    noun: str
    columns: Sequence[Column]
    shape: Shape


_OF_PIPES = _RegisterKind("pipes", "pipe", PIPES, Shape.LINE)
_OF_NODES = _RegisterKind("limits", "node", NODES, Shape.POINT)


@dataclass(frozen=True)
class Study:
    """All that a study says, not yet checked against its network.

    `pipes`, `nodes` and `leaks` are its tables of those, if any. `notices` tell the user how its
    catalog was read.
    """

    inputs: Inputs
    scenario: str | None
    spec: Spec
    catalog: tuple[Item, ...]
    equipment: tuple[Machine, ...] = ()
    pipes: Register | None = None
    nodes: Register | None = None
    notices: list[str] = field(default_factory=list)
    leaks: LeakTable | None = None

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
        raise InputError.at(
            inputs.place("drawing"), "this is a building's study. Run `pipeledger plumbing` on it."
        )
    if "records" in inputs.document and "network" not in inputs.document:
        raise InputError.at(
            inputs.place("records"),
            "this study has records and no network. "
            "Run `pipeledger forecast` on it, or name a `network`.",
        )
    _check_every_scenario(inputs, faults)
    try:
        spec = with_factors_from_start(resolve(Spec, inputs, scenario, overrides))
    except InputError as error:
        distinct_problems = dict.fromkeys([*error.problems, *faults.problems])
        raise InputError(*distinct_problems) from None

    inputs = inputs.in_encoding(spec.encoding)
    study = Study(inputs, scenario, spec, catalog=(), notices=inputs.notices_on_files(spec, faults))
    # A horizon that is cut short for one run may end before anything can be built.
    is_own_horizon = not inputs.is_recorded and "horizon.years" not in overrides
    if is_own_horizon and 0 < spec.horizon.years < spec.horizon.lead_time:
        faults.add(
            study.place("horizon", "lead_time"),
            f"with a lead time of {spec.horizon.lead_time} years, nothing could be built in the "
            f"{spec.horizon.years} that are planned. Shorten it, or lengthen horizon.years.",
        )
    for material, law in spec.bursts.items():
        if law.rate_per_km is None and spec.records is None:
            remedy = "Add it, or give the study [records] to fit it from."
            faults.add(study.place("bursts", material), f"this needs rate_per_km. {remedy}")
    try:
        chosen = chosen_titles(study.place, ("catalog_columns",), spec.catalog_columns, CATALOG)
        data = inputs.content(spec.catalog)
        catalog = read_catalog(spec.catalog, data, faults, study.notices, chosen)
    except InputError as error:
        faults.absorb(error)
        catalog = ()
    pipes = _register(study, spec.pipes, _OF_PIPES, faults)
    nodes = _register(study, spec.limits, _OF_NODES, faults)
    equipment = _equipment(study, faults)
    leaks = _leaks(study, faults)
    return replace(
        study, catalog=catalog, equipment=equipment, pipes=pipes, nodes=nodes, leaks=leaks
    )


def _leaks(study: Study, faults: Faults) -> LeakTable | None:
    keys = study.spec.leakage
    if not keys.table:
        return None
    try:
        chosen = chosen_titles(study.place, ("leakage", "columns"), keys.columns, LEAKS)
        return read_leaks(study.inputs.table(keys.table, keys.layer), chosen)
    except InputError as error:
        faults.absorb(error)
        return None


def _equipment(study: Study, faults: Faults) -> tuple[Machine, ...]:
    name = study.spec.equipment
    try:
        return (
            read_equipment(name, study.inputs.content(name), faults, study.notices) if name else ()
        )
    except InputError as error:
        faults.absorb(error)
        return ()


def _check_every_scenario(inputs: Inputs, faults: Faults) -> None:
    for scenario in (None, *scenario_names(inputs)):
        try:
            resolve(Spec, inputs, scenario, {})
        except InputError as error:
            faults.absorb(error)


def _register(
    study: Study, keys: Pipes | Limits, kind: _RegisterKind, faults: Faults
) -> Register | None:
    """An optional table. It is None if it is not named, or cannot be read."""
    if not keys.table:
        return None
    try:
        file = study.inputs.table(keys.table, keys.layer, kind.shape)
        chosen = chosen_titles(study.place, (kind.part, "columns"), keys.columns, kind.columns)
        return Register(open_table(file, kind.columns, chosen), kind.columns, kind.noun, chosen.key)
    except InputError as error:
        faults.absorb(error)
        return None


def chosen_titles(
    place: Callable[..., str],
    key: tuple[str, ...],
    pairs: Mapping[str, str],
    columns: Sequence[Column],
) -> ChosenTitles:
    """Each pair has one of our columns and the user's title for it, either way round."""
    ours = [column.name for column in columns]
    titles = {}
    for left, right in pairs.items():
        if left in ours:
            titles[left] = right
        elif right in ours:
            titles[right] = left
        else:
            advice = suggestion(left, ours) or f" There are: {', '.join(ours)}."
            raise InputError.at(place(*key, left), f"no column is called '{left}'.{advice}")
    return ChosenTitles(titles, ".".join(key))
