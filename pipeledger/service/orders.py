"""What a job may be asked to do. Each order's fields are the arguments of the function of its kind."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from pipeledger.engine.runs.recorded import recorded_inputs, with_files
from pipeledger.errors import InputError
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import parse_overrides
from pipeledger.service.uploads import uploaded_inputs
from pipeledger.store.ledger import Ledger, check_name
from pipeledger.store.writer import name_taken

MOST_SAMPLES = 10_000


class _Order(BaseModel):
    model_config = ConfigDict(extra="forbid")
    name: str | None = None
    set: dict[str, Any] | list[str] = Field(
        {}, description="Study keys to change, as an object or as KEY=VALUE strings."
    )


class _OfStudy(_Order):
    study: str | None = Field(None, description="The id of an uploaded study.")
    study_of: str | None = Field(None, description="Or else a run, whose stored study is used.")
    scenario: str | None = None


class _Searching(BaseModel):
    seed: int | None = Field(None, ge=0)
    time_limit: float | None = Field(None, gt=0, description="Seconds.")


class Design(_OfStudy, _Searching):
    kind: Literal["design"]
    method: Literal["search", "gradient", "granados", "nlp", "lp"] = "search"
    split: bool = False
    effort: float = Field(1.0, ge=0, le=100)
    extended_period: list[int] = []


class Plan(_OfStudy, _Searching):
    kind: Literal["plan"]
    policy: Literal["optimal", "reactive"] = "optimal"
    effort: float = Field(1.0, ge=0, le=100)
    extended_period: list[int] = []


class Evaluate(_OfStudy):
    kind: Literal["evaluate"]
    works: list[dict[str, str | float | None]] = Field(
        description="Rows of year, pipe, action, item and length_m."
    )


class Sweep(_OfStudy):
    kind: Literal["sweep"]
    samples: int | None = Field(None, ge=1, le=MOST_SAMPLES)
    seed: int = Field(0, ge=0)
    run: str | None = None
    fixed: bool = False


class Plumbing(_OfStudy, _Searching):
    kind: Literal["plumbing"]


class _OfRun(_Order):
    run: str
    step: int | None = None
    year: int | None = None


class Branch(_OfRun, _Searching):
    kind: Literal["branch"]
    forbid: list[str] = []
    pin: list[str] = []
    effort: float | None = Field(None, ge=0, le=100)


class Replay(_OfRun):
    kind: Literal["replay"]
    scenario: str | None = None


Order = Annotated[
    Design | Plan | Evaluate | Sweep | Plumbing | Branch | Replay, Field(discriminator="kind")
]


def inputs_for(ledger: Ledger, order: Order) -> Inputs:
    """The order's files. It is refused if it names any other, since that would be a file on the server."""
    if order.name is not None and ledger.has(check_name(order.name)) and order.kind != "sweep":
        raise name_taken(ledger, order.name)
    if isinstance(order, Replay) and order.scenario is None and not order.set:
        raise InputError(
            "A replay job needs a scenario or `set`. To see a past state, GET /api/runs/{run}/state."
        )
    if isinstance(order, _OfRun):
        inputs = recorded_inputs(ledger, ledger.stream(order.run).started)
    elif order.study is not None:
        inputs = uploaded_inputs(ledger, order.study)
    elif order.study_of is not None:
        inputs = recorded_inputs(ledger, ledger.stream(order.study_of).started)
    else:
        raise InputError("Give `study`, the id of an uploaded study, or `study_of`, a run.")
    if with_files(inputs, parse_overrides(order.set), None).files.keys() != inputs.files.keys():
        raise InputError(
            "`set` can only name a file exactly as the study does. Upload a study with the other file."
        )
    return inputs
