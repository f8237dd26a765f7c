"""Making another study from an uploaded one and what was typed in its form."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from pipeledger.errors import InputError, suggestion
from pipeledger.scenarios.companions import companions_of
from pipeledger.scenarios.inputs import FILE_KEYS, Inputs, gather, key_path
from pipeledger.service.uploads import FileReference
from pipeledger.starter.form.faults import FormRefused, fault_views
from pipeledger.starter.form.flat import with_entries
from pipeledger.starter.form.form import Form, check_every_scenario
from pipeledger.starter.reading import network_of
from pipeledger.starter.samples import sample_table
from pipeledger.starter.study_edits import Change, with_changes
from pipeledger.store.ledger import Ledger

_Entries = dict[str, str | list[str]]
_Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=60)]
_Title = Annotated[str, StringConstraints(strip_whitespace=True, max_length=100)]
_PriceList = Literal["catalog", "equipment"]


class StudyEdit(BaseModel):
    """What was changed in a study's form, in the order in which it is applied."""

    model_config = ConfigDict(extra="forbid")
    title: _Title | None = Field(None, description="What the study is to go by.")
    text: str | None = Field(None, description="The study's whole TOML, before other changes.")
    held: list[FileReference] = Field([], description="Further files that the study may name.")
    keys: dict[str, Any] | None = Field(None, description="All of its form's `keys`, as typed.")
    values: _Entries = Field({}, description="By dotted key, as typed. A blank takes its key out.")
    scenarios: dict[_Name, _Entries | None] = Field({}, description="The same. Null drops one.")
    files: dict[str, Annotated[list[FileReference], Field(min_length=1)]] = Field(
        {}, description="By a field's key, a table and any files that go with it."
    )
    samples: list[_PriceList] = Field([], description="Price lists to be replaced by samples.")
    tables: dict[str, list[list[str]]] = Field(
        {}, description="By key, all of a table's rows, as typed under its form's columns."
    )
    price_lists: dict[_PriceList, list[list[str]]] = Field(
        {}, description="All of a list's rows, under its file's own titles."
    )


def edited(ledger: Ledger, inputs: Inputs, edit: StudyEdit) -> Inputs:
    """The study's text and all files at hand. Its keys are not checked yet."""
    files = {**inputs.files, **dict(reference.read(ledger) for reference in edit.held)}
    files[inputs.study] = inputs.files[inputs.study] if edit.text is None else edit.text.encode()
    start = Inputs(inputs.study, files)
    with beside_fields(inputs, edit):
        form = Form(start)
    with beside_fields(start, edit):
        typed = form.typed() if edit.keys is None else edit.keys
        if edit.values or edit.scenarios:
            typed = with_entries(form, typed, edit.values, edit.scenarios)
        after = _with_files(ledger, form.with_keys(typed), edit)
        # Tables were typed under the columns of the study as it was shown, or of a new file.
        form = Form(after) if edit.files else form
        after = form.with_tables(after, edit.tables, as_in_file=False)
        return form.with_tables(after, dict(edit.price_lists.items()), as_in_file=True)


def checked_study(after: Inputs) -> Inputs:
    """An edited study with just the files that it names, once its keys have passed."""
    inputs = gather(after.study, after.files[after.study], None, after.files)
    check_every_scenario(inputs)
    return inputs


@contextmanager
def beside_fields(inputs: Inputs, edit: StudyEdit) -> Iterator[None]:
    """Tell any error in a study by the fields of its form."""
    try:
        yield
    except InputError as error:
        views = fault_views(error, Form(inputs), [*edit.tables, *edit.price_lists])
        raise FormRefused(error, views) from None


def _with_files(ledger: Ledger, inputs: Inputs, edit: StudyEdit) -> Inputs:
    files = dict(inputs.files)
    changes: list[Change] = []
    for key, references in edit.files.items():
        if key not in FILE_KEYS:
            raise InputError(f"The form has no such field as '{key}'.{suggestion(key, FILE_KEYS)}")
        attached = dict(reference.read(ledger) for reference in references)
        files |= attached
        changes.append((key_path(key), max(attached, key=lambda one: len(companions_of(one)))))
    network = network_of(inputs) if edit.samples else None
    for key in edit.samples:
        if network is not None:
            files[f"sample-{key}.csv"] = sample_table(key, network)
            changes.append(((key,), f"sample-{key}.csv"))
    return with_changes(Inputs(inputs.study, files), changes)
