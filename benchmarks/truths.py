"""Made-up truths, and what loggers and crews would read of them, by EPANET's toolkit alone.

A truth differs from its model in the roughness of each cohort and of each pipe, and in the
demand of each junction and hour. It may have a shut valve, and a logger with a wrong datum.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import epanet
import numpy as np
import pandas as pd

NODE_COUNT, LINK_COUNT = 0, 2
ELEVATION, HEAD = 0, 10
ROUGHNESS, FIRST_STATUS, FLOW = 2, 4, 8
JUNCTION, TANK, PIPE = 0, 2, 1
DURATION, REPORT_STEP = 0, 5
DEMAND_MULTIPLIER, FORMULA, DARCY_WEISBACH = 4, 7, 1
LPS_OF_UNIT = (28.317, 0.06309, 43.813, 52.617, 14.276, 1.0, 1 / 60, 11.574, 1 / 3.6, 1 / 86.4)
FIRST_METRIC_UNIT = 5
HOUR = 3600

# By material: the years in which it was laid, and the least and the most that is left of its C.
MATERIALS = {
    "CI": ((1920, 1959), (0.5, 0.85)),
    "AC": ((1950, 1979), (0.8, 1.0)),
    "DI": ((1965, 1999), (0.7, 1.0)),
    "PVC": ((1985, 2019), (0.9, 1.03)),
}
DISTRICTS = 16
COHORT_YEARS = 20
SPREAD_OF_COHORTS = 0.05
SCATTER_OF_PIPES = (0.03, 0.12)
SPREAD_OF_DEMANDS = 0.1
SPREAD_OF_HOURS = 0.05
POWER_OF_HEIGHT = -5  # of the factor on C that loses about as much head
LOGGER_NOISE_M, TEST_NOISE_M = 0.1, 0.3
WRONG_DATUM_M = (2.0, 6.0)
TEST_FLOWS_LPS = (40.0, 20.0, 10.0, 5.0)
LEAST_RESIDUAL_M = 14.0
LEAST_PRESSURE_WITH_VALVE_SHUT_M = 5.0
SHARE_OF_PIPES_THAT_MATTER = 0.25
TEST_HOUR = 11
SIZES_MM = (100, 150, 200, 250, 300, 400, 500, 600)


class FlowTest(NamedTuple):
    hydrant: str
    flow_lps: float
    time: int


class Model:
    """An open file, in m and L/s whatever its own units."""

    def __init__(self, path: Path) -> None:
        _, self._handle = epanet.EN_createproject()
        self("open", str(path), os.devnull, "")
        units = self("getflowunits")
        self.metres = 1.0 if units >= FIRST_METRIC_UNIT else 0.3048
        self._lps = LPS_OF_UNIT[units]
        self.nodes = {self("getnodeid", i): i for i in self._each(NODE_COUNT)}
        self.links = {self("getlinkid", i): i for i in self._each(LINK_COUNT)}
        kinds = {name: self("getnodetype", i) for name, i in self.nodes.items()}
        self.junctions = [name for name, kind in kinds.items() if kind == JUNCTION]
        self.tanks = [name for name, kind in kinds.items() if kind == TANK]
        self.pipes = [name for name, i in self.links.items() if self("getlinktype", i) <= PIPE]
        self.customers = [
            name
            for name in self.junctions
            if any(self("getbasedemand", self.nodes[name], i) > 0 for i in self.demands_of(name))
        ]
        self.hours = 24 if self.tanks else 1
        self("addpattern", "steady")

    def __call__(self, function: str, *arguments: object) -> Any:
        code, *results = getattr(epanet, f"EN_{function}")(self._handle, *arguments)
        if code >= 100:
            raise RuntimeError(f"EN_{function} gave error {code}")
        return results[0] if len(results) == 1 else results

    def _each(self, count: int) -> range:
        return range(1, self("getcount", count) + 1)

    def demands_of(self, junction: str) -> range:
        return range(1, self("getnumdemands", self.nodes[junction]) + 1)

    def pressure(self, node: str) -> float:
        """Or a tank's level."""
        head, floor = (self("getnodevalue", self.nodes[node], key) for key in (HEAD, ELEVATION))
        return (head - floor) * self.metres

    def steps(self) -> Iterator[int]:
        """Runs it, and gives each whole hour's time once that is solved."""
        self("settimeparam", DURATION, (self.hours - 1) * HOUR)
        self("settimeparam", REPORT_STEP, HOUR)
        self("openH")
        self("initH", 0)
        while True:
            if (time := self("runH")) % HOUR == 0:
                yield time
            if not self("nextH"):
                break
        self("closeH")

    def residuals(self, tests: Iterable[FlowTest]) -> dict[FlowTest, float]:
        """A test is over before it has changed any tank."""
        tests = list(tests)
        for hydrant in {test.hydrant for test in tests}:
            self("adddemand", self.nodes[hydrant], 0.0, "steady", "test")
        found = {}
        for time in self.steps():
            own = [test for test in tests if test.time % (self.hours * HOUR) == time]
            for test in own:
                with self._drawing(test):
                    found[test] = self.pressure(test.hydrant)
            if own:
                self("runH")
        return found

    @contextmanager
    def _drawing(self, test: FlowTest) -> Iterator[None]:
        place = self.nodes[test.hydrant], self.demands_of(test.hydrant)[-1]
        flow = test.flow_lps / self._lps / self("getoption", DEMAND_MULTIPLIER)
        self("setbasedemand", *place, flow)
        self("runH")
        yield
        self("setbasedemand", *place, 0.0)

    def __enter__(self) -> "Model":
        return self

    def __exit__(self, *_: object) -> None:
        epanet.EN_deleteproject(self._handle)


def error_between(true: Model, network: Path, tests: list[FlowTest]) -> float:
    """The root mean square by which a file misses the true residuals of some tests."""
    with Model(network) as other:
        theirs, own = other.residuals(tests), true.residuals(tests)
    return float(np.sqrt(np.mean([(theirs[test] - own[test]) ** 2 for test in tests])))


class Truth:
    """`factors` has each cohort's, by the name that a calibration gives it."""

    def __init__(self, network: Path, seed: int, shut_valve: bool, wrong_datum: bool) -> None:
        self.network = network
        self.rng = np.random.default_rng(seed)
        self.model = Model(network)
        self.register = self._register()
        self.factors: dict[str, float] = {}
        self._roughen()
        for name in self.model.customers:
            factor = self.rng.normal(1.0, SPREAD_OF_DEMANDS)
            for i in self.model.demands_of(name):
                place = self.model.nodes[name], i
                self.model("setbasedemand", *place, factor * self.model("getbasedemand", *place))
        self._disturb_patterns()
        self.shut = self._shut_a_valve() if shut_valve else None
        self._has_wrong_datum = wrong_datum
        self.wrong_datum: str | None = None

    def _register(self) -> pd.DataFrame:
        """Each district was laid in one material, within a few years."""
        model = self.model
        starts = [model("getlinknodes", model.links[pipe])[0] for pipe in model.pipes]
        places = np.array([model("getcoord", node) for node in starts])
        places += self.rng.normal(0, 1e-6, places.shape)
        centres = places[self.rng.choice(len(places), min(DISTRICTS, len(places)), replace=False)]
        district = np.linalg.norm(places[:, None] - centres, axis=2).argmin(axis=1)
        materials = np.resize(list(MATERIALS), len(centres))
        years = np.array([self.rng.integers(*MATERIALS[one][0]) for one in materials])
        return pd.DataFrame(
            {"id": model.pipes, "material": materials[district], "install_year": years[district]}
        )

    def _roughen(self) -> None:
        model, rng = self.model, self.rng
        power = POWER_OF_HEIGHT if model("getoption", FORMULA) == DARCY_WEISBACH else 1
        of_material = {name: rng.uniform(*left) for name, (_, left) in MATERIALS.items()}
        scatter = rng.uniform(*SCATTER_OF_PIPES)
        roughness = []
        for pipe, material, year in self.register.itertuples(index=False):
            first = year // COHORT_YEARS * COHORT_YEARS
            cohort = f"{material} {first}-{first + COHORT_YEARS - 1}"
            if cohort not in self.factors:
                factor = of_material[material] * rng.lognormal(0, SPREAD_OF_COHORTS)
                self.factors[cohort] = factor**power
            given = model("getlinkvalue", model.links[pipe], ROUGHNESS)
            roughness.append(given * self.factors[cohort] * rng.lognormal(0, scatter) ** power)
            model("setlinkvalue", model.links[pipe], ROUGHNESS, roughness[-1])
        self.roughness = pd.Series(roughness, model.pipes)

    def _disturb_patterns(self) -> None:
        """No day is quite like the model's."""
        model = self.model
        places = ((name, i) for name in model.customers for i in model.demands_of(name))
        patterns = {model("getdemandpattern", model.nodes[name], i) for name, i in places}
        for pattern in sorted(patterns - {0}):
            for period in range(2, model("getpatternlen", pattern) + 1):
                factor = model("getpatternvalue", pattern, period)
                factor *= self.rng.normal(1.0, SPREAD_OF_HOURS)
                model("setpatternvalue", pattern, period, factor)

    def _least_pressures(self) -> np.ndarray:
        model = self.model
        return np.min([list(map(model.pressure, model.customers)) for _ in model.steps()], axis=0)

    def _shut_a_valve(self) -> str | None:
        """On a pipe that carries much, and that leaves nobody so short as to complain."""
        model = self.model
        flows = [
            [abs(model("getlinkvalue", model.links[pipe], FLOW)) for pipe in model.pipes]
            for _ in model.steps()
        ]
        busiest = np.argsort(-np.min(flows, axis=0))
        least = np.minimum(self._least_pressures() - 1, LEAST_PRESSURE_WITH_VALVE_SHUT_M)
        count = max(round(SHARE_OF_PIPES_THAT_MATTER * len(busiest)), 1)
        for pipe in (model.pipes[i] for i in self.rng.permutation(busiest[:count])):
            if model("getlinktype", model.links[pipe]) != PIPE:  # it is a check valve
                continue
            model("setlinkvalue", model.links[pipe], FIRST_STATUS, 0)
            if (self._least_pressures() > least).all():
                return pipe
            model("setlinkvalue", model.links[pipe], FIRST_STATUS, 1)
        return None

    def readings(self, loggers: int) -> pd.DataFrame:
        """A day of some loggers, and of every tank."""
        model = self.model
        logged = self.rng.choice(model.customers, loggers, replace=False).tolist()
        datums = dict.fromkeys(logged, 0.0)
        if self._has_wrong_datum:
            self.wrong_datum = logged[0]
            datums[logged[0]] = self.rng.choice([-1, 1]) * self.rng.uniform(*WRONG_DATUM_M)
        rows = []
        for time in model.steps():
            for node in logged:
                read = model.pressure(node) + self.rng.normal(datums[node], LOGGER_NOISE_M)
                rows.append((node, f"{time // HOUR}:00", read, None))
            rows += [
                (tank, f"{time // HOUR}:00", None, model.pressure(tank)) for tank in model.tanks
            ]
        return pd.DataFrame(rows, columns=["id", "time", "pressure_m", "level_m"]).round(2)

    def random_tests(self, count: int, hour: int = TEST_HOUR) -> list[FlowTest]:
        """Each at the greatest flow that leaves its hydrant enough pressure."""
        hydrants = self.rng.permutation(self.model.customers)[: 3 * count].tolist()
        time = hour % self.model.hours * HOUR
        tried = [FlowTest(one, flow, time) for one in hydrants for flow in TEST_FLOWS_LPS]
        residuals = self.model.residuals(tried)
        possible: dict[str, FlowTest] = {}
        for test in (test for test in tried if residuals[test] >= LEAST_RESIDUAL_M):
            possible.setdefault(test.hydrant, test)
        return list(possible.values())[:count]

    def tested(self, tests: Iterable[FlowTest]) -> pd.DataFrame:
        """As a crew reads them."""
        rows = [
            (hydrant, f"{time // HOUR}:00", flow, self.rng.normal(residual, TEST_NOISE_M))
            for (hydrant, flow, time), residual in self.model.residuals(tests).items()
        ]
        return pd.DataFrame(rows, columns=["hydrant", "time", "flow_lps", "pressure_m"]).round(2)

    def saved(self, path: Path) -> Path:
        """The given file with the true roughness, and nothing else of the truth."""
        with Model(self.network) as model:
            for pipe, roughness in self.roughness.items():
                model("setlinkvalue", model.links[pipe], ROUGHNESS, roughness)
            model("saveinpfile", str(path))
        return path

    def study(self, folder: Path, readings: pd.DataFrame, tests: pd.DataFrame) -> Path:
        """Of the model as it was given. It holds nothing of the truth but the readings."""
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "network.inp").write_bytes(self.network.read_bytes())
        is_darcy = self.model("getoption", FORMULA) == DARCY_WEISBACH
        catalog = pd.DataFrame({"diameter_mm": SIZES_MM, "roughness": 0.01 if is_darcy else 140})
        catalog["cost_per_m"] = 60 + 0.002 * catalog.diameter_mm**2
        tables = {"pipes": self.register, "readings": readings, "tests": tests, "catalog": catalog}
        for name, table in tables.items():
            table.to_csv(folder / f"{name}.csv", index=False)
        (folder / "study.toml").write_text(STUDY, encoding="utf-8")
        return folder / "study.toml"


STUDY = """network = "network.inp"
catalog = "catalog.csv"
pipes.table = "pipes.csv"
limits.min_pressure = 15
measurements.readings = "readings.csv"
measurements.hydrant_tests = "tests.csv"
"""
