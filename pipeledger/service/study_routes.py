"""The routes that take, show, edit and check studies. Docstrings appear in /openapi.json."""

import re
from http import HTTPStatus
from itertools import takewhile
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal

from fastapi import APIRouter, UploadFile
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from pipeledger.api import deciding
from pipeledger.api.starting import example_files, example_names
from pipeledger.engine.runs.recorded import recorded_inputs
from pipeledger.errors import InputError
from pipeledger.reports.pages import view_data
from pipeledger.reports.pages.report import drawn_data
from pipeledger.reports.tables import frames
from pipeledger.reports.wording.labels import label_of
from pipeledger.scenarios.inputs import gather
from pipeledger.scenarios.resolve import flattened, scenario_names
from pipeledger.service import uploads
from pipeledger.service.archives import zipped
from pipeledger.service.downloads import download
from pipeledger.service.uploads import FileReference, uploaded_inputs
from pipeledger.starter.editing import Edit, check_every_scenario, edited, portable
from pipeledger.starter.form_faults import refusal_of
from pipeledger.starter.form_view import form_of
from pipeledger.starter.form_words import in_form_words
from pipeledger.store.ledger import Ledger

_Entries = dict[str, str | list[str]]
_ScenarioName = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=60)
]
_CREATED: dict[str, Any] = {"status_code": HTTPStatus.CREATED}


class StudyEdit(BaseModel):
    """What was changed in a study's form. A blank value takes its key out."""

    model_config = ConfigDict(extra="forbid")
    values: _Entries = Field({}, description="By a field's key, as typed in that field's unit.")
    scenarios: dict[_ScenarioName, _Entries | None] = Field({}, description="Null drops one.")
    price_lists: dict[Literal["catalog", "equipment"], list[list[str]]] = Field(
        {}, description="All of a list's rows, under its own titles."
    )
    files: dict[str, Annotated[list[FileReference], Field(min_length=1)]] = Field(
        {}, description="By a field's key, a table and any files that go with it."
    )
    text: str | None = Field(None, description="The study's whole TOML, before those changes.")


def study_routes(ledger: Ledger) -> APIRouter:
    """The routes that take studies and files."""
    router = APIRouter(prefix="/api", tags=["studies"])

    @router.post("/studies", **_CREATED)
    def upload(files: list[UploadFile]) -> dict[str, Any]:
        """Upload a study with the files that it names, or a .zip of them: up to 32 files and 64 MB.

        It can name no others. A network (.inp) alone gets a first study, as from `init`.
        """
        return uploads.keep_upload(ledger, _contents(files))

    @router.get("/studies")
    def studies() -> list[dict[str, Any]]:
        """The uploaded studies, newest first."""
        return uploads.list_uploads(ledger)

    @router.post("/files", **_CREATED)
    def upload_files(files: list[UploadFile]) -> list[FileReference]:
        """Upload files for an edit or a rebase to name."""
        return uploads.keep_files(ledger, _contents(files))

    @router.get("/examples")
    def examples() -> list[dict[str, str]]:
        """The packaged examples."""
        return [{"name": name, "about": _about(name)} for name in example_names()]

    @router.post("/examples/{example}", **_CREATED)
    def open_example(example: str) -> dict[str, Any]:
        """Make an uploaded study of an example."""
        files = example_files(example)
        inputs = gather("study.toml", files["study.toml"], None, files)
        return uploads.keep_study(ledger, inputs, {"title": example})

    @router.post("/runs/{run}/study", **_CREATED)
    def study_of_run(run: str) -> dict[str, Any]:
        """Make an uploaded study of a run's own, as it was before the run's changes."""
        started = ledger.stream(run).started
        inputs = portable(recorded_inputs(ledger, started))
        changed = (key for era in started.eras for key in flattened(era.overrides))
        left_out = [label_of(key) for key in dict.fromkeys(changed)]
        extras = {"title": f"The study of {run}", "left_out": left_out}
        return uploads.keep_study(ledger, inputs, extras)

    router.include_router(_routes_of_one_study(ledger))
    return router


def _routes_of_one_study(ledger: Ledger) -> APIRouter:
    router = APIRouter(prefix="/studies/{study}")

    @router.get("")
    def study_form(study: str) -> dict[str, Any]:
        """A study's record, with its form, its price lists, its scenarios and its text."""
        record = uploads.upload_record(ledger, study)
        notices = [in_form_words(notice) for notice in record["notices"]]
        return record | {"notices": notices} | form_of(uploaded_inputs(ledger, study))

    @router.post("/edit", **_CREATED)
    def edit(study: str, changes: StudyEdit) -> dict[str, Any]:
        """Make another study from this one. A refusal's `faults` say which field each is of."""
        record = uploads.upload_record(ledger, study)
        before = uploaded_inputs(ledger, study)
        files = {
            key: dict(reference.read(ledger) for reference in references)
            for key, references in changes.files.items()
        }
        asked = Edit(
            changes.values,
            changes.scenarios,
            dict(changes.price_lists.items()),
            files,
            changes.text,
        )
        after = edited(before, asked)
        scenarios = scenario_names(after)
        try:
            inputs = gather(after.study, after.files[after.study], None, after.files)
            check_every_scenario(inputs, scenarios)
            return uploads.keep_study(ledger, inputs, {"title": record.get("title")})
        except InputError as error:
            raise refusal_of(error, before, after, list(changes.price_lists)) from None

    @router.get("/download")
    def download_study(study: str) -> Response:
        """The study and its files as a .zip, which can be uploaded again."""
        inputs = uploaded_inputs(ledger, study)
        return download(f"{PurePosixPath(inputs.study).stem}.zip", zipped(inputs))

    @router.get("/check")
    def check(study: str, scenario: str | None = None) -> dict[str, Any]:
        """Which limits fail, where and from which year, if nothing is done."""
        return deciding.check(uploaded_inputs(ledger, study), scenario=scenario).to_dict()

    @router.get("/health")
    def health(study: str) -> Response:
        """The findings of `check`, with a map and its states."""
        problem = deciding.problem_of(uploaded_inputs(ledger, study), None, None, ())
        result, history = deciding.checked(problem)
        view = view_data.run_view(history)
        told = {
            name: view[name] for name in ("problems", "checked", "findings", "hydrants", "zones")
        }
        told["health"] = frames.records(result.health)
        return JSONResponse(drawn_data(ledger, history, view) | told)

    return router


def _contents(files: list[UploadFile]) -> dict[str, bytes]:
    return {uploads.base_name(file.filename or ""): file.file.read() for file in files}


def _about(example: str) -> str:
    """The first sentence of the comment that opens its study."""
    lines = example_files(example)["study.toml"].decode().splitlines()
    comment = " ".join(
        line.lstrip("# ") for line in takewhile(lambda line: line.startswith("#"), lines)
    )
    return re.split(r"[.:](?: |$)", comment)[0] + "."
