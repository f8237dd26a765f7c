"""The futures of a sweep: which they are, and what happens in each."""

import itertools
import math
import pickle
import threading
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.timeline import Timeline
from pipeledger.engine.methods.task import Task
from pipeledger.engine.optimisation.design_space import DesignSpace
from pipeledger.engine.optimisation.journal import Journal
from pipeledger.engine.planning.planner import optimal
from pipeledger.engine.problem.options import Options
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.works import Work
from pipeledger.engine.runtime.clock import Clock
from pipeledger.errors import InputError
from pipeledger.scenarios.future import Era, Future
from pipeledger.scenarios.schema import Ageing, Growth, Range, Spec
from pipeledger.store.events import FutureTried

MOST_FUTURES = 100_000
_USUAL_SAMPLES = 100


class Draw(NamedTuple):
    future: int
    growth: float
    ageing: float
    tariff: float
    interest: float


def draws(problem: Problem, samples: int | None, seed: int) -> list[Draw]:
    """A grid if every spread is a list and no number is asked for; otherwise samples, each from its own seed."""
    spec = problem.spec
    own = {
        "growth": spec.demand.growth,
        "ageing": 1.0,
        "tariff": spec.tariff.escalation,
        "interest": spec.horizon.interest_rate,
    }
    given = {name: spread for name in own if (spread := getattr(spec.sweep, name)) is not None}
    spreads: dict[str, Any] = {name: (value,) for name, value in own.items()} | (
        given or _usual_spreads(own)
    )
    for name, spread in given.items():
        low, high = (
            (spread.min, spread.max) if isinstance(spread, Range) else (min(spread), max(spread))
        )
        if low < (0 if name == "ageing" else -0.5) or high >= (100 if name == "ageing" else 1):
            raise InputError(
                f"{problem.study.place('sweep', name)}: sweep.{name} is out of range. "
                "Give rates as fractions, such as 0.03."
            )
    grid = samples is None and not any(isinstance(spread, Range) for spread in spreads.values())
    count = (
        math.prod(map(len, spreads.values()))
        if grid
        else _USUAL_SAMPLES
        if samples is None
        else samples
    )
    if not 1 <= count <= MOST_FUTURES:
        raise InputError(
            f"A sweep has from 1 to the limit of {MOST_FUTURES:,} futures, not {count:,}. Change --samples."
        )
    if grid:
        return [Draw(i, *values) for i, values in enumerate(itertools.product(*spreads.values()))]
    generators = (np.random.default_rng((seed, i)) for i in range(count))
    return [
        Draw(i, *(_drawn(spread, rng) for spread in spreads.values()))
        for i, rng in enumerate(generators)
    ]


def _usual_spreads(own: dict[str, float]) -> dict[str, Range]:
    def around(value: float, reach: float, least: float = -0.5) -> Range:
        return Range(min=min(max(value - reach, least), value), mode=value, max=value + reach)

    return {
        "growth": around(own["growth"], 0.01),
        "ageing": Range(min=0.5, mode=1.0, max=2.0),
        "tariff": around(own["tariff"], 0.03),
        "interest": around(own["interest"], 0.02, least=0.0),
    }


def _drawn(spread: Range | Sequence[float], rng: np.random.Generator) -> float:
    if not isinstance(spread, Range):
        return spread[int(rng.integers(len(spread)))]
    if spread.mode is None or spread.min == spread.max:
        return round(rng.uniform(spread.min, spread.max), 6)
    return round(rng.triangular(spread.min, spread.mode, spread.max), 6)


def _in_future(spec: Spec, last: Spec, draw: Draw) -> Spec:
    """Rates shift by as much as the draw differs from the study's, so that zones and eras keep their differences."""
    faster = draw.growth - last.demand.growth

    def grown(growth: Growth) -> dict[str, object]:
        factors = {
            year: f * (1 + faster) ** (year - spec.horizon.start_year)
            for year, f in growth.factors.items()
        }
        return {"growth": growth.growth + faster, "factors": factors}

    def aged(law: Ageing) -> Ageing:
        rates = {
            key: value * draw.ageing
            for key in ("growth_mm_per_year", "loss_per_year")
            if (value := getattr(law, key))
        }
        return law.model_copy(
            update=rates
            | {"table": {age / max(draw.ageing, 1e-6): v for age, v in law.table.items()}}
        )

    zones = {name: zone.model_copy(update=grown(zone)) for name, zone in spec.demand.zones.items()}
    dearer = draw.tariff - last.tariff.escalation
    prices = {
        year: price * (1 + dearer) ** max(year - spec.horizon.start_year - 1, 0)
        for year, price in spec.tariff.prices.items()
    }
    interest = spec.horizon.interest_rate + (draw.interest - last.horizon.interest_rate)
    return spec.model_copy(
        update={
            "demand": spec.demand.model_copy(update=grown(spec.demand) | {"zones": zones}),
            "ageing": {name: aged(law) for name, law in spec.ageing.items()},
            "tariff": spec.tariff.model_copy(
                update={"escalation": spec.tariff.escalation + dearer, "prices": prices}
            ),
            "horizon": spec.horizon.model_copy(update={"interest_rate": interest}),
        }
    )


class Explorer:
    """Tries a fixed plan in futures and, with `replan`, makes a quick plan for each."""

    def __init__(self, problem: Problem, works: Sequence[Work], seed: int, replan: bool) -> None:
        self.problem, self.works, self.seed, self.replan = problem, works, seed, replan
        self._solver = Hydraulics(problem).solver

    def __reduce__(self) -> tuple[object, ...]:
        return Explorer, (self.problem, self.works, self.seed, self.replan)

    def __call__(self, draw: Draw) -> FutureTried:
        base = self.problem
        eras = (
            Era(first, replace(study, spec=_in_future(study.spec, base.spec, draw)))
            for first, study in base.future.eras
        )
        problem = base.under(Future(tuple(eras)))
        hydraulics = Hydraulics(problem, self._solver)
        timeline, margins = self._timeline(hydraulics, self.works, draw), []
        for year in timeline.run():
            least = min(float(state.low_margins.min(initial=np.inf)) for state in year.states)
            margins.append(round(least, 4) if least < 1e5 else None)
        totals, discount = timeline.totals(), problem.future.discount
        spending = [
            (sum(w.cost for w in y.works) + y.energy.cost + y.burst_cost) * discount[y.t]
            for y in timeline.years
        ]
        return FutureTried(
            **draw._asdict(),
            capital=totals.capital,
            energy=totals.energy,
            burst_cost=totals.bursts,
            total=totals.total,
            bursts=sum(year.bursts for year in timeline.years),
            outage_hours=sum(year.outage_hours for year in timeline.years),
            first_failure=totals.failures[0].year if totals.failures else None,
            margins=margins,
            spending=np.round(spending, 2).tolist(),
            **(self._replanned(hydraulics, draw) if self.replan else {}),
        )

    def _timeline(self, hydraulics: Hydraulics, works: Sequence[Work], draw: Draw) -> Timeline:
        return Timeline(hydraulics, works, np.random.default_rng((self.seed, draw.future, 1)))

    def _replanned(self, hydraulics: Hydraulics, draw: Draw) -> dict[str, Any]:
        problem = hydraulics.problem
        journal = Journal(problem, "optimal")
        space = DesignSpace(hydraulics, Options(problem), (), 0, range(problem.years + 1))
        for _ in optimal(
            Task(space, journal, Clock(), effort=0.0, screening=True), list(self.works)
        ):
            pass
        totals = self._timeline(hydraulics, journal.works, draw).totals()
        works = [work.record(problem.network, problem.start_year) for work in journal.works]
        return {
            "replanned_total": totals.total,
            "replanned_feasible": not totals.failures,
            "works": works,
        }


_kept = threading.local()


def explore(explorer: bytes, batch: Sequence[Draw]) -> list[FutureTried]:
    """What a worker runs. The pickled explorer carries every input file, so workers need no shared disk."""
    if getattr(_kept, "pickled", None) != explorer:
        _kept.explorer, _kept.pickled = pickle.loads(explorer), explorer
    return [_kept.explorer(draw) for draw in batch]
