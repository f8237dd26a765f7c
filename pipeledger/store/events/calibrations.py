"""The events of a calibration, and of the doubt that it leaves in a plan."""

from pipeledger.store.events.forecasts import AgeingRate
from pipeledger.store.events.parts import Event, Fact
from pipeledger.store.terms import CalibrationStep


class Sensor(Fact):
    """`kind` is a `Sensed`. A test's gauge has the `hydrant` that flowed, its flow and time."""

    asset: str
    kind: str
    hydrant: str | None = None
    flow_lps: float | None = None
    time: int | None = None


class ReadingsCompared(Event):
    """The model against the field. Values are in m, or in L/s for a flow.

    Series by reading: sensor (its position), time (s from the run's start), flowing (1 for a test's
    residual pressure), measured, and the model's value before. A calibration adds its value after,
    unseen (as it would be had that sensor not been fitted), and any datum by which it reads high.
    """

    sensors: list[Sensor]
    notices: list[str] = []
    warnings: list[str] = []


class CalibrationStepped(Event):
    """`kind` is a `CalibrationStep`. `error_m` is the root mean square of pressures after it."""

    step: int
    kind: str
    asset: str | None = None
    error_m: float | None = None


class FittedFactor(Fact):
    """On a cohort's roughness or a zone's demand, with the range that holds it 9 times in 10.

    It is `told` if the readings have at least halved that range.
    """

    name: str
    factor: float
    least: float
    most: float
    told: bool


class FittedCohort(FittedFactor):
    """Its two values of roughness are means by length."""

    material: str | None
    pipes: int
    length_m: float
    roughness_before: float
    roughness: float


class Suspect(Fact):
    """A `CalibrationStep` at an asset, which lowers −2 log likelihood by `gain`.

    The sensors that show it are `seen_at`. A link that they cannot tell from one that the model
    shuts is a suspect `instead_of` that one.
    """

    asset: str
    kind: str
    gain: float
    evidence: str
    datum_m: float | None = None
    instead_of: str | None = None
    seen_at: list[str] = []


class NextTest(Fact):
    """A hydrant to test. With those before it, it `settles` that share of the doubt."""

    hydrant: str
    flow_lps: float
    time: int
    settles: float
    works: list[str] = []


class ModelCalibrated(Event):
    """The result. Unless it is `adopted`, it predicted no better, and the model is as it was.

    Series by link: cohort (its position, or −1), roughness_before, roughness, and doubt (the
    standard deviation of its logarithm). By node: demand_factor. `scatter` is that among pipes.
    """

    cohorts: list[FittedCohort]
    demands: list[FittedFactor]
    suspects: list[Suspect]
    ageing: list[AgeingRate]
    next_tests: list[NextTest]
    scatter: float
    adopted: bool

    @property
    def shut(self) -> list[str]:
        """The links that the calibrated model closes."""
        valves = (one for one in self.suspects if one.kind == CalibrationStep.SHUT_VALVE)
        return [one.asset for one in valves if not one.instead_of]


class WorkInDoubt(Fact):
    """Without the work, a `node` is `shortfall_m` short in a `year`, give or take `doubt_m`.

    It may be that it `could_wait`, and that it is `needless` even in the last year.
    """

    asset: str
    action: str
    cost: float
    year: int
    node: str
    shortfall_m: float
    doubt_m: float
    could_wait: float
    needless: float


class DoubtWeighed(Event):
    """What the doubt about roughness means for a plan. So many works are `unrated`."""

    works: list[WorkInDoubt]
    unrated: int
    next_tests: list[NextTest]
