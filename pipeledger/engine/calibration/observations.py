"""A study's measurements on its network: who read what, and at which moment of the model's run."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.problem import Problem
from pipeledger.errors import Faults, InputError, listed, suggestion
from pipeledger.network.model import DAY, Network, NodeKind
from pipeledger.scenarios.quantities import SECONDS_PER_HOUR
from pipeledger.scenarios.readings import (
    FLOW,
    LEVEL,
    PRESSURE,
    UNITS_OF,
    HydrantTest,
    Reading,
    quantity_in,
    read_readings,
    read_tests,
    unit_in,
)
from pipeledger.scenarios.timestamps import on_town_clock, times_in
from pipeledger.store.events import Sensor
from pipeledger.store.terms import Sensed

_MOST_MOMENTS = 200
_FEWEST_MOMENTS = 6
# A fit holds a square of its readings, and a row of pipes for each.
_MOST_READINGS = 2000
_MOST_READINGS_TIMES_LINKS = 10_000_000
_VACUUM_M = -10.3
_MOST_FAULTS_TOLD = 20
_LEVEL_BEYOND_TANK_M = 0.5
_WORD_BREAK = re.compile(r"[\s_.:;,|/()\[\]-]")
_KIND_OF = {PRESSURE: Sensed.PRESSURE, LEVEL: Sensed.LEVEL, FLOW: Sensed.FLOW}


class Moment(NamedTuple):
    """So many seconds after the model's run begins, while any `hydrant` gives a `flow` in m³/s."""

    time: int
    hydrant: int | None = None
    flow: float = 0.0


@dataclass(frozen=True, eq=False)
class Observations:
    """Arrays have an entry for each reading: its `sensor`, `moment`, and `value` in m or L/s.

    `logged_levels` has, by a tank's place among the tanks, all its times and levels.
    """

    sensors: list[Sensor]
    moments: list[Moment]
    sensor: Ints
    moment: Ints
    value: Floats
    logged_levels: dict[int, tuple[Floats, Floats]]
    year: int | None
    notices: list[str]
    warnings: list[str]

    def are(self, *kinds: Sensed) -> Bools:
        """The readings of some kinds of sensor."""
        return np.array([sensor.kind in kinds for sensor in self.sensors])[self.sensor]

    @cached_property
    def times(self) -> Ints:
        """By reading."""
        return np.array([moment.time for moment in self.moments])[self.moment]


def observations_of(problem: Problem) -> Observations:
    """Raises `InputError` if the study has none that can be used."""
    if not problem.spec.measurements.has_any:
        raise InputError.at(
            problem.study.place("measurements"),
            "there is nothing to fit. Give measurements.readings or measurements.hydrant_tests.",
        )
    return _Matcher(problem).observations()


class _Matcher:
    def __init__(self, problem: Problem) -> None:
        self._study = problem.study
        self._keys = problem.spec.measurements
        self._network: Network = problem.network
        self._notices: list[str] = []
        self._warnings: list[str] = []
        self._faults = Faults()
        self._unknown: dict[str, str] = {}  # with the place of each one's first reading
        self._year: int | None = None
        self._ids_in_any_case: dict[str, set[str]] = defaultdict(set)
        for name in (*self._network.node_ids, *self._network.link_ids):
            self._ids_in_any_case[name.casefold()].add(name)

    def observations(self) -> Observations:
        readings = read_readings(self._study, self._notices)
        tests = read_tests(self._study, self._notices)
        seconds = self._seconds_of(readings, tests)
        logs = self._logs(readings, seconds)
        levels = self._tank_levels(logs)
        rows = [*self._one_a_period(logs), *self._of_tests(tests, seconds)]
        self._faults.raise_if_any()
        self._tell_unknown(is_fatal=not rows)
        sensors = {sensor: i for i, sensor in enumerate(dict.fromkeys(row[0] for row in rows))}
        in_order = sorted(dict.fromkeys(row[1] for row in rows), key=lambda moment: moment.time)
        moments = {moment: i for i, moment in enumerate(in_order)}
        return Observations(
            sensors=list(sensors),
            moments=in_order,
            sensor=np.array([sensors[row[0]] for row in rows]),
            moment=np.array([moments[row[1]] for row in rows]),
            value=np.array([row[2] for row in rows]),
            logged_levels=levels,
            year=self._year,
            notices=self._notices,
            warnings=self._warnings,
        )

    def _seconds_of(
        self, readings: Sequence[Reading], tests: Sequence[HydrantTest]
    ) -> dict[tuple[str, bool], int]:
        """By a time's text, and whether it was logged. Crews go by the town's clock."""
        keys = self._keys
        places = {(row.time, True): row.place for row in reversed(readings)}
        places |= {(row.time, False): row.place for row in reversed(tests)}
        meant = times_in([text for text, _ in places])
        unread = [(text, place) for (text, _), place in places.items() if meant[text] is None]
        for text, place in unread[::-1][:_MOST_FAULTS_TOLD]:
            self._faults.add(place, f"'{text}' is no time. Write 14:30, or 2027-03-15 14:30.")
        self._faults.raise_if_any()
        seconds = {key: when for key in places if isinstance(when := meant[key[0]], int)}
        dates = {
            (text, is_logged): on_town_clock(
                when, keys.time_zone, keys.logged_in if is_logged else None
            )
            for text, is_logged in places
            if isinstance(when := meant[text], datetime)
        }
        if not dates:
            return seconds
        first = min([when for (_, is_logged), when in dates.items() if is_logged] or dates.values())
        day = datetime.fromisoformat(keys.start) if keys.start else first
        midnight = datetime.combine(day.date(), time())
        self._year = first.year
        if not keys.start and self._network.longest_pattern > DAY:
            self._notices.append(
                f"{day:%d %B %Y} is taken to be the first day of the model's patterns. "
                "If not, set measurements.start."
            )
        start = self._network.clock_start
        return seconds | {
            key: round((when - midnight).total_seconds()) - start for key, when in dates.items()
        }

    def _logs(
        self, readings: Sequence[Reading], seconds: dict[tuple[str, bool], int]
    ) -> dict[Sensor, Floats]:
        """Each sensor's rows of time and value, in order of time."""
        sensed: dict[tuple[str, str | None, str | None], tuple[Sensor, float] | None] = {}
        logs = defaultdict(list)
        below_vacuum = []
        for reading in readings:
            key = reading.label, reading.quantity, reading.unit
            if key not in sensed:
                sensed[key] = self._sensor_of(reading)
            if (found := sensed[key]) is None:
                continue
            sensor, value = found[0], found[1] * reading.value
            if sensor.kind == Sensed.PRESSURE and value < _VACUUM_M:
                below_vacuum.append(reading.place)
            else:
                logs[sensor].append((seconds[reading.time, True], value))
        if below_vacuum:
            self._notices.append(
                f"{below_vacuum[0]}: no gauge can read below a vacuum. "
                f"Such readings are left out: {len(below_vacuum):,} in all."
            )
        if repeats := sum(len(log) - len(dict(log)) for log in logs.values()):
            self._notices.append(
                f"{self._keys.readings}: {repeats:,} repeat the place and time of another, as when "
                "the clocks go back. The middle value of each is taken."
            )
        return {sensor: np.array(sorted(log)) for sensor, log in logs.items()}

    def _sensor_of(self, reading: Reading) -> tuple[Sensor, float] | None:
        """With the factor of its unit."""
        network = self._network
        name, rest = self._name_in(reading.label)
        node = network.node_number.get(name)
        unit = reading.unit or unit_in(rest)
        kind = None if node is None else NodeKind(network.node_kind[node])
        usual = PRESSURE if kind is NodeKind.JUNCTION else LEVEL if kind is NodeKind.TANK else FLOW
        quantity = reading.quantity or quantity_in(rest)
        quantity = quantity or (FLOW if unit in UNITS_OF[FLOW] else usual)
        suits = {
            PRESSURE: kind in (NodeKind.JUNCTION, NodeKind.TANK),
            LEVEL: kind is NodeKind.TANK,
            FLOW: name in network.link_number or kind in (NodeKind.RESERVOIR, NodeKind.TANK),
        }
        if not suits[quantity]:
            self._unknown.setdefault(reading.label, reading.place)
            return None
        if unit is not None and unit not in UNITS_OF[quantity]:
            known = ", ".join(UNITS_OF[quantity])
            self._faults.add(reading.place, f"a {quantity} cannot be in {unit}. Use {known}.")
            return None
        is_level = quantity == PRESSURE and kind is NodeKind.TANK
        sensor = Sensor(asset=name, kind=_KIND_OF[LEVEL if is_level else quantity].value)
        return sensor, UNITS_OF[quantity][unit] if unit else 1.0

    def _name_in(self, label: str) -> tuple[str, str]:
        """The ID that a label such as "J-12 pressure (psi)" names, and its other words."""
        network = self._network
        breaks = [match.start() for match in _WORD_BREAK.finditer(label)]
        spans = [(a + 1, b) for a in (-1, *breaks) for b in (*breaks, len(label)) if a + 1 < b]
        for first, last in sorted(spans, key=lambda span: span[0] - span[1]):
            name = self._id_of(label[first:last])
            rest = f"{label[:first]} {label[last:]}"
            words = (word for word in re.split(r"[\s_.:;,|()\[\]-]", rest) if word)
            says_what = all(quantity_in(word) or unit_in(word) for word in words)
            if says_what and (name in network.node_number or name in network.link_number):
                return name, rest
        return label, ""

    def _id_of(self, name: str) -> str:
        """SCADA systems write IDs in capitals."""
        name = self._keys.sensors.get(name, name)
        alike = self._ids_in_any_case.get(name.casefold(), set())
        return next(iter(alike)) if len(alike) == 1 else name

    def _tank_levels(self, logs: dict[Sensor, Floats]) -> dict[int, tuple[Floats, Floats]]:
        """A log that is of the water's elevation is brought down to the floor, in `logs` too."""
        network = self._network
        levels = {}
        for i, tank in enumerate(network.tanks.tolist()):
            sensor = Sensor(asset=network.node_ids[tank], kind=Sensed.LEVEL.value)
            if sensor not in logs:
                continue
            times, level = logs[sensor].T
            lowest = network.tank_levels.lowest[i] - _LEVEL_BEYOND_TANK_M
            highest = network.tank_levels.highest[i] + _LEVEL_BEYOND_TANK_M
            if np.median(level) > highest >= np.median(level) - network.elevation[tank] >= lowest:
                level -= network.elevation[tank]
                self._notices.append(f"The levels of {sensor.asset} are taken to be elevations.")
            is_possible = (lowest <= level) & (level <= highest)
            if is_possible.mean() > 1 / 2:
                levels[i] = times[is_possible], level[is_possible]
            else:
                self._warnings.append(
                    f"Most levels of {sensor.asset} are outside that tank, so it is not held to "
                    "them. Check their unit, and that they are measured from its floor."
                )
        return levels

    def _one_a_period(self, logs: dict[Sensor, Floats]) -> list[tuple[Sensor, Moment, float]]:
        """The model's demand changes only with its patterns, so each period gives one median."""
        if not logs:
            return []
        network = self._network
        step = min(network.pattern_step, SECONDS_PER_HOUR)
        times = np.concatenate([log[:, 0] for log in logs.values()])
        periods, period = np.unique((times + network.pattern_start) // step, return_inverse=True)
        middles = np.bincount(period, times) / np.bincount(period)
        most_readings = min(_MOST_READINGS, _MOST_READINGS_TIMES_LINKS // len(network.link_ids))
        most = int(np.clip(most_readings // len(logs), _FEWEST_MOMENTS, _MOST_MOMENTS))
        kept = np.unique(np.linspace(0, len(periods) - 1, most).round().astype(int))
        if len(kept) < len(periods):
            self._notices.append(
                f"Of {len(periods):,} logged periods, {len(kept)} are used, evenly spread."
            )
        rows = []
        for sensor, log in logs.items():
            own = (log[:, 0] + network.pattern_start) // step
            firsts, ends = (np.searchsorted(own, periods[kept], side) for side in ("left", "right"))
            rows += [
                (sensor, Moment(round(middle)), float(np.median(log[first:end, 1])))
                for middle, first, end in zip(middles[kept], firsts, ends, strict=True)
                if end > first
            ]
        return rows

    def _of_tests(
        self, tests: Sequence[HydrantTest], seconds: dict[tuple[str, bool], int]
    ) -> list[tuple[Sensor, Moment, float]]:
        network = self._network
        rows = []
        for test in dict.fromkeys(tests):
            hydrant, at = map(self._id_of, (test.hydrant, test.at))
            nodes = {name: network.node_number.get(name) for name in (hydrant, at)}
            unknown = [
                name
                for name, node in nodes.items()
                if node is None or not network.is_junction[node]
            ]
            for name in unknown:
                self._unknown.setdefault(name, test.place)
            if unknown:
                continue
            when = seconds[test.time, False]
            gauge = Sensor(
                asset=at, kind=Sensed.TEST.value, hydrant=hydrant, flow_lps=test.flow_lps, time=when
            )
            if test.static_m is not None:
                rows.append((gauge, Moment(when), test.static_m))
            flowing = Moment(when, nodes[hydrant], test.flow_lps / LITRES_PER_M3)
            rows.append((gauge, flowing, test.residual_m))
        return list(dict.fromkeys(rows))

    def _tell_unknown(self, is_fatal: bool) -> None:
        network = self._network
        text = "no reading or test is left to use."
        if self._unknown:
            names = [f"'{name}' ({place})" for name, place in self._unknown.items()]
            near = suggestion(next(iter(self._unknown)), [*network.node_ids, *network.link_ids])
            text = (
                f"Left out, as {network.inp.name} has no place of that name where that can be "
                f"measured: {listed(names)}.{near} Give each its ID in measurements.sensors."
            )
            self._warnings.append(text)
        if is_fatal:
            raise InputError.at(self._study.place("measurements"), text)
