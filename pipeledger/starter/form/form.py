"""A study's whole form: what it shows, and the study that results from what was typed in it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from pipeledger.errors import Faults, InputError
from pipeledger.scenarios.catalog import read_catalog
from pipeledger.scenarios.inputs import Inputs, fetch, key_path, named_files
from pipeledger.scenarios.resolve import resolve, scenario_names
from pipeledger.starter.form.grids import TABLES, Grid, grids_of
from pipeledger.starter.form.layout import USUAL_KEYS, sections_of
from pipeledger.starter.form.shapes import model_of, study_shape
from pipeledger.starter.form.typed import Typing
from pipeledger.starter.form.words import described
from pipeledger.starter.reading import units_of
from pipeledger.starter.samples import sample_warnings
from pipeledger.starter.study_edits import Change, changes_between, with_changes

Rows = Sequence[Sequence[str]]


class Form:
    """The form of a study that need only be valid TOML. Its `inputs` have all files at hand."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = _with_named_files(inputs)
        self.shape = study_shape(model_of(inputs.document))
        self.units = units_of(self.inputs)

    @cached_property
    def grids(self) -> dict[str, Grid]:
        """By key, each table that the study has or could have."""
        keys = [key for key in TABLES if self.shape.at(key_path(key))]
        return grids_of(self.inputs, keys, self.units)

    def typed(self) -> dict[str, Any]:
        """The study's keys as the form shows them."""
        return dict(Typing(self.units).shown(self.shape, self.inputs.document))

    def view(self) -> dict[str, Any]:
        """All that the page needs to build the form."""
        return {
            "fields": described(self.shape, self.units)["parts"],
            "layout": [section._asdict() for section in sections_of(self.shape)],
            "usual": USUAL_KEYS,
            "keys": self.typed(),
            "tables": {key: grid.view() for key, grid in self.grids.items()},
        }

    def samples(self) -> dict[str, str]:
        """By its key, a warning of each price list that still has sample prices."""
        return dict(sample_warnings(self.inputs))

    def with_keys(self, typed: Mapping[str, Any]) -> Inputs:
        """The study with all its keys as they were typed."""
        document = self.inputs.document
        typing = Typing(self.units)
        before = typing.written(self.shape, typing.shown(self.shape, document))
        typing.faults = Faults()
        after = typing.written(self.shape, dict(typed))
        typing.faults.raise_if_any()
        return with_changes(self.inputs, list(changes_between(before, after, document)))

    def with_tables(self, inputs: Inputs, tables: Mapping[str, Rows], as_in_file: bool) -> Inputs:
        """A study with some of this form's tables rewritten. One with no rows is dropped."""
        files = dict(inputs.files)
        changes: list[Change] = []
        for key, rows in tables.items():
            grid, path = self.grids.get(key), key_path(key)
            if grid is None or self._is_switched_off(inputs, path[0]):
                continue
            name = grid.name_among(files)
            cells = rows if as_in_file else grid.cells_of(rows, name)
            is_wanted = key == "catalog" or any(map(any, cells))
            if is_wanted:
                files[name] = grid.written(cells)
            if not is_wanted or name != dict(named_files(inputs.document)).get(key):
                changes.append((path, name if is_wanted else None))
                changes += [(key_path(grid.layer_key), None)] if grid.layer_key else []
        return with_changes(Inputs(inputs.study, files), changes)

    def _is_switched_off(self, inputs: Inputs, name: str) -> bool:
        """As [fire] is in a study that no longer checks its hydrants."""
        part = self.shape.parts[name]
        return bool(part.parts) and part.is_optional and name not in inputs.document


def _with_named_files(inputs: Inputs) -> Inputs:
    """Each file under the name that the study uses for it, as far as it can be found."""
    files = dict(inputs.files)
    for _, name in named_files(inputs.document):
        with suppress(InputError):
            files |= fetch(name, None, inputs.files, "")
    return inputs if files.keys() == inputs.files.keys() else Inputs(inputs.study, files)


def check_every_scenario(inputs: Inputs) -> None:
    """Refuse a study's keys under any scenario, and tell its price list's faults with theirs."""
    faults = Faults()
    for scenario in (None, *scenario_names(inputs)):
        try:
            resolve(model_of(inputs.document), inputs, scenario, {})
        except InputError as error:
            faults.absorb(error)
    catalog = str(inputs.document.get("catalog"))
    if faults.problems and catalog in inputs.files and "catalog_columns" not in inputs.document:
        with suppress(InputError):
            read_catalog(catalog, inputs.content(catalog), faults, [])
    faults.raise_if_any()
