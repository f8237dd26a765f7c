"""What a job may be asked to do.

A request's `kind` names a function of the Python API, and its other fields are that function's
arguments. The classes' names and docstrings appear in /openapi.json.
"""

from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from pipeledger.api.common import NamedFile
from pipeledger.api.rebasing import check_one_model
from pipeledger.engine.runs.recorded import recorded_inputs, with_files
from pipeledger.engine.search.core.method import method_for, methods_of
from pipeledger.errors import InputError
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import parse_overrides
from pipeledger.service.uploads import FileReference, uploaded_inputs
from pipeledger.starter.form.faults import fault_views
from pipeledger.starter.form.form import Form
from pipeledger.store.events import EraRecord
from pipeledger.store.ledger import Ledger, check_name
from pipeledger.store.terms import RunKind
from pipeledger.store.writer import name_taken

MOST_SAMPLES = 10_000
_MOST_EFFORT = 100


def _method_of(command: RunKind) -> tuple[AfterValidator, Any]:
    """What makes a field take, and /openapi.json list, the registered methods of a command."""

    def list_names(schema: dict[str, Any]) -> None:
        schema["enum"] = [method.name for method in methods_of(command)]

    def known(name: str) -> str:
        try:
            return method_for(command, name).name
        except InputError as error:
            raise ValueError(str(error)) from None

    return AfterValidator(known), Field(json_schema_extra=list_names)


_DesignMethod = Annotated[str, *_method_of(RunKind.DESIGN)]
_Policy = Annotated[str, *_method_of(RunKind.PLAN)]


class _Request(BaseModel):
    """What every request has. A field that is not known is refused."""

    model_config = ConfigDict(extra="forbid")
    name: str | None = None
    set: dict[str, Any] | list[str] = Field(
        {}, description="Study keys to change, as an object or as KEY=VALUE strings."
    )


class StudyRequest(_Request):
    """A request that starts from a study."""

    study: str | None = Field(None, description="The id of an uploaded study.")
    study_of: str | None = Field(None, description="Or else a run, whose stored study is used.")
    scenario: str | None = None


class _ForkRequest(_Request):
    """A request that starts from a step or a year of an earlier run."""

    run: str
    step: int | None = None
    year: int | None = None


class _SearchOptions(BaseModel):
    seed: int | None = Field(None, ge=0)
    time_limit: float | None = Field(None, gt=0, description="Seconds.")


class Design(StudyRequest, _SearchOptions):
    """Choose the least-cost works, all built at once."""

    kind: Literal["design"]
    method: _DesignMethod = "search"
    split: bool = False
    effort: float = Field(1.0, ge=0, le=_MOST_EFFORT)
    extended_period: list[int] = []


class Plan(StudyRequest, _SearchOptions):
    """Choose the works and the year of each."""

    kind: Literal["plan"]
    policy: _Policy = "optimal"
    across: list[str] = Field([], description="Scenarios in which the plan must hold too.")
    reliability: float | None = Field(None, gt=0, le=1, description="A share of sampled futures.")
    adaptive: bool = False
    calibration: str | None = Field(None, description="A calibration, on whose model to plan.")
    effort: float = Field(1.0, ge=0, le=_MOST_EFFORT)
    extended_period: list[int] = []


class Evaluate(StudyRequest):
    """Cost a list of works, and check it against the limits."""

    kind: Literal["evaluate"]
    works: list[dict[str, str | float | None]] | FileReference = Field(
        description="Rows of year, pipe, action, item, length_m, project, name and estimate; "
        "or a table from `POST /api/files`."
    )


class Sweep(StudyRequest):
    """Try a plan in many sampled futures. With only `run`, they lie around that run's own."""

    kind: Literal["sweep"]
    samples: int | None = Field(None, ge=1, le=MOST_SAMPLES)
    seed: int = Field(0, ge=0)
    run: str | None = None
    fixed: bool = False


class Plumbing(StudyRequest, _SearchOptions):
    """Route and size a building's supply pipes."""

    kind: Literal["plumbing"]


class Front(StudyRequest, _SearchOptions):
    """Trace the least cost of each level of a measure."""

    kind: Literal["front"]
    against: str = Field("resilience", description="resilience, carbon, water_age or service.")
    effort: float = Field(1.0, ge=0, le=_MOST_EFFORT)


class Forecast(StudyRequest):
    """Forecast each main's breaks from the study's records."""

    kind: Literal["forecast"]
    until: int | None = Field(None, description="The last year whose records are used.")


class Calibrate(StudyRequest):
    """Fit the model to the study's measurements."""

    kind: Literal["calibrate"]
    time_limit: float | None = Field(None, gt=0, description="Seconds.")


class Rebase(_Request):
    """Carry a run onto a corrected model. Its files come from `POST /api/files`."""

    kind: Literal["rebase"]
    run: str
    network: FileReference | None = None
    calibration: str | None = Field(None, description="Or else a calibration, for its model.")
    built: FileReference | None = Field(None, description="A table of what was really built.")
    year: int | None = Field(None, description="The year that the corrected model describes.")
    time_limit: float | None = Field(None, gt=0, description="Seconds.")
    effort: float | None = Field(None, ge=0, le=_MOST_EFFORT)


class Branch(_ForkRequest, _SearchOptions):
    """Carry a run on from a step or a year, with changes."""

    kind: Literal["branch"]
    forbid: list[str] = []
    pin: list[str] = []
    effort: float | None = Field(None, ge=0, le=_MOST_EFFORT)


class Replay(_ForkRequest):
    """Try a run's works under other assumptions, or make a run of a point of a front."""

    kind: Literal["replay"]
    point: int | None = None
    scenario: str | None = None


JobRequest = Annotated[
    Design
    | Plan
    | Evaluate
    | Sweep
    | Plumbing
    | Branch
    | Replay
    | Front
    | Forecast
    | Rebase
    | Calibrate,
    Field(discriminator="kind"),
]


def checked_inputs(ledger: Ledger, request: JobRequest) -> Inputs:
    """The files that a request works on. Raises `InputError` if the request cannot be carried out.

    A request whose `set` names any other file is refused, since that would be a file on the server.
    """
    _check_name_is_free(ledger, request)
    is_mere_look = isinstance(request, Replay) and (request.scenario, request.point) == (None, None)
    if is_mere_look and not request.set:
        raise InputError(
            "A replay job needs a scenario or `set`, or a `point`. "
            "To see a past state, GET /api/runs/{run}/state."
        )
    if isinstance(request, Rebase):
        check_one_model(request.network, request.calibration)
    files_of(ledger, request)
    inputs = _stored_inputs(ledger, request)
    inputs_after_set = with_files(inputs, parse_overrides(request.set), None)
    if inputs_after_set.files.keys() != inputs.files.keys():
        raise InputError(
            "`set` can only name a file exactly as the study does. "
            "Upload a study with the other file."
        )
    return inputs


def request_faults(ledger: Ledger, request: JobRequest, error: InputError) -> list[dict[str, Any]]:
    """An error's faults, each beside its field in the request or in the request's study."""
    with suppress(InputError):
        return fault_views(error, Form(_stored_inputs(ledger, request)))
    return fault_views(error)


def files_of(ledger: Ledger, request: JobRequest) -> dict[str, NamedFile]:
    """The uploaded files that a request names, by its field."""
    return {name: one.read(ledger) for name, one in request if isinstance(one, FileReference)}


def in_own_future(ledger: Ledger, request: Sweep) -> Sweep | None:
    """The request with no study, if it asks for futures around those of its own run.

    Naming that run's study, scenario and changes asks for the same, and a branch's changes then
    apply from its fork.
    """
    if request.run is None or request.study is not None:
        return None
    if request.study_of is None:
        return request
    last_era = ledger.stream(request.run).started.eras[-1]
    asked = EraRecord(
        first=last_era.first, scenario=request.scenario, overrides=parse_overrides(request.set)
    )
    if request.study_of != request.run or asked != last_era:
        return None
    return request.model_copy(update={"study_of": None, "scenario": None, "set": {}})


def _check_name_is_free(ledger: Ledger, request: JobRequest) -> None:
    if request.name is None:
        return
    is_taken = ledger.has(check_name(request.name))
    # A sweep is resumed under its own name.
    if is_taken and not isinstance(request, Sweep):
        raise name_taken(ledger, request.name)


def _stored_inputs(ledger: Ledger, request: JobRequest) -> Inputs:
    if isinstance(request, _ForkRequest | Rebase):
        return recorded_inputs(ledger, ledger.stream(request.run).started)
    if request.study is not None:
        return uploaded_inputs(ledger, request.study)
    if request.study_of is not None:
        return recorded_inputs(ledger, ledger.stream(request.study_of).started)
    if isinstance(request, Sweep) and request.run is not None:
        return recorded_inputs(ledger, ledger.stream(request.run).started)
    raise InputError("Give `study`, the id of an uploaded study, or `study_of`, a run.")
