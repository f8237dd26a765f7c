"""The routes that take, show, edit and check studies. Docstrings appear in /openapi.json."""

import re
from http import HTTPStatus
from itertools import takewhile
from pathlib import PurePosixPath
from typing import Any

from fastapi import APIRouter, UploadFile
from fastapi.responses import JSONResponse, Response

from pipeledger.api import deciding
from pipeledger.api.starting import example_files, example_names
from pipeledger.engine.runs.recorded import recorded_inputs
from pipeledger.engine.runs.year_events import network_event
from pipeledger.reports.pages import view_data
from pipeledger.reports.pages.map_data import links_and_nodes, node_zones, placing
from pipeledger.reports.pages.report import drawn_data
from pipeledger.reports.pages.tabulating import page_tables
from pipeledger.reports.tables import frames
from pipeledger.reports.tables.readings import drawn_readings, reading_tables
from pipeledger.reports.wording.labels import label_of
from pipeledger.reports.wording.verdict import verdict_of
from pipeledger.scenarios.inputs import Inputs, gather, named_files
from pipeledger.scenarios.quantities import SECONDS_PER_HOUR
from pipeledger.scenarios.resolve import flattened
from pipeledger.service import uploads
from pipeledger.service.archives import zipped
from pipeledger.service.downloads import download
from pipeledger.service.study_edits import StudyEdit, beside_fields, checked_study, edited
from pipeledger.service.uploads import FileReference, uploaded_inputs
from pipeledger.starter.form.faults import FormRefused
from pipeledger.starter.form.flat import flat_view
from pipeledger.starter.form.form import Form
from pipeledger.starter.form.page_words import in_page_words, remarks_on
from pipeledger.starter.study_edits import portable
from pipeledger.store.ledger import Ledger

_SENTENCES = ("notices", "assumed")
_CREATED: dict[str, Any] = {"status_code": HTTPStatus.CREATED}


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
        """A study's record, with its form, its tables and its text."""
        record = uploads.upload_record(ledger, study)
        form = Form(uploaded_inputs(ledger, study))
        told = {name: list(map(in_page_words, record.get(name, ()))) for name in _SENTENCES}
        return record | told | flat_view(form) | _draft_view(form) | {"form": form.view()}

    @router.post("/edit", **_CREATED)
    def edit(study: str, changes: StudyEdit) -> dict[str, Any]:
        """Make another study from this one. A refusal's `faults` say which field each is of."""
        record = uploads.upload_record(ledger, study)
        before = uploaded_inputs(ledger, study)
        after = edited(ledger, before, changes)
        title = record.get("title") if changes.title is None else changes.title or None
        with beside_fields(after, changes):
            inputs = checked_study(after)
            if inputs.files == before.files and title == record.get("title"):
                return record
            extras = {"title": title, "changed": _changed(before, inputs)}
            return uploads.keep_study(ledger, inputs, extras)

    @router.post("/draft")
    def draft(study: str, changes: StudyEdit, whole: bool = False) -> dict[str, Any]:
        """The text and the `faults` of the study that an edit would make. No study is kept.

        With `whole`, also its form, and the files that are `held` for it.
        """
        after = edited(ledger, uploaded_inputs(ledger, study), changes)
        form = Form(after)
        view = _draft_view(form)
        view["faults"] = []
        try:
            with beside_fields(after, changes):
                uploads.record_of(checked_study(after), {})
        except FormRefused as refused:
            view["faults"] = refused.views
        if whole:
            held = {name: data for name, data in after.files.items() if name != after.study}
            view |= {"form": form.view(), "held": _kept_anew(ledger, study, held)}
        return view

    @router.get("/network")
    def study_network(study: str) -> Response:
        """Its nodes and links with their coordinates, and the street of each pipe that has one.

        `ordinary` is its first condition, as the form would have it.
        """
        problem = deciding.problem_of(uploaded_inputs(ledger, study), None, None, ())
        network = network_event(problem)
        drawn = links_and_nodes(network, placing(None), (network.series["x"], network.series["y"]))
        first = problem.cases(0)[0]
        ordinary = {"name": first.name}
        if first.is_run:
            ordinary["hours"] = f"{(first.seconds or 0) / SECONDS_PER_HOUR:g}"
        return JSONResponse(drawn | {"streets": problem.assets.streets.name, "ordinary": ordinary})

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
        parts = ("problems", "checked", "findings", "hydrants", "zones", "water_balance")
        told = {name: view[name] for name in parts}
        told |= {
            "health": frames.records(result.health),
            "verdict": verdict_of(history)._asdict(),
            "remarks": remarks_on(view, history.units),
            "sensors": drawn_readings(history),
            "tables": page_tables(reading_tables(result.residuals, history.units), history.units),
            "node_zones": node_zones(problem) if history.zones else None,
        }
        for finding in told["health"]:
            finding["finding"] = in_page_words(finding["finding"])
        return JSONResponse(drawn_data(ledger, history, view) | told)

    return router


def _draft_view(form: Form) -> dict[str, Any]:
    document = form.inputs.document
    return {
        "network": document.get("network"),
        "has_records": "records" in document,
        "has_measurements": any(
            key.startswith("measurements.") for key, _ in named_files(document)
        ),
        "text": form.inputs.text,
        "samples": form.samples(),
    }


def _kept_anew(ledger: Ledger, study: str, files: dict[str, bytes]) -> list[FileReference]:
    """Keep those of some files that an uploaded study does not have already."""
    own = uploaded_inputs(ledger, study).files
    new = {name: data for name, data in files.items() if own.get(name) != data}
    return uploads.keep_files(ledger, new)


def _changed(before: Inputs, after: Inputs) -> list[str]:
    """The labels of the keys and tables in which a study differs from the one that it came from."""
    old, new = flattened(before.document), flattened(after.document)
    keys = [key for key in {**old, **new} if old.get(key) != new.get(key)]
    files = named_files(after.document)
    keys += [key for key, name in files if before.files.get(name) != after.files[name]]
    labels = ("Scenarios" if key.startswith("scenarios.") else label_of(key) for key in keys)
    return list(dict.fromkeys(labels))


def _contents(files: list[UploadFile]) -> dict[str, bytes]:
    return {uploads.base_name(file.filename or ""): file.file.read() for file in files}


def _about(example: str) -> str:
    """The first sentence of the comment that opens its study."""
    lines = example_files(example)["study.toml"].decode().splitlines()
    comment = " ".join(
        line.lstrip("# ") for line in takewhile(lambda line: line.startswith("#"), lines)
    )
    return re.split(r"[.:](?: |$)", comment)[0] + "."
