"""One small, seeded run of every kind, each named for its kind."""

import pandas as pd
from equipped_towns import study_of
from generated_records import random_breaks, random_mains, study_with
from helpers import beside, random_study
from leaking_towns import hill_town
from logged_towns import logged_town
from running_towns import CHEAP_MORNINGS, ONE_YEAR, river_town

import pipeledger as pl

FIRST, MIDDLE, LAST = 2027, 2030, 2032
HORIZON = {"horizon.start_year": FIRST, "horizon.years": LAST - FIRST}
SEARCH = {"effort": 0, "seed": 1}
# The village's twenty years of change, in five.
HURRIED = HORIZON | {
    "demand.growth": 0.05,
    "ageing.default.growth_mm_per_year": 0.3,
    "sweep.growth": {"min": 0.02, "mode": 0.05, "max": 0.07},
}
ESTATE = """
[scenarios.estate]
demand.developments = [{ node = "J6", flow = 2, year = 2031 }]
"""
# Its limits are held as the network runs, with a tank and a pump.
ONE_DAY = {"conditions": [{"name": "a day", "hours": 24}]}
# A main in stages is exported as several links, whose leaks are then not quite where they were.
MAIN_IN_ONE_YEAR = {"horizon.budget": {2027: 0, 2028: 400_000, 2029: 20_000}}

WITH_A_NETWORK = (
    *("design", "plan", "across", "reliable", "triggers", "front", "point"),
    *("equipment", "over-time", "evaluation", "branch", "rebase", "us", "timetable", "supply"),
    "calibrated",
)
KINDS = (*WITH_A_NETWORK, "sweep", "forecast", "building", "calibration")


def sample_few_futures(monkeypatch):
    """For tests of how runs fit together, and not of how reliable a plan is."""
    budget = "pipeledger.engine.search.futures.effort"
    monkeypatch.setattr(f"{budget}._RANKED_RANGE", (12, 12))
    monkeypatch.setattr(f"{budget}._TESTED_RANGE", (20, 20))
    monkeypatch.setattr(f"{budget}._FEWEST_FITTED", 12)
    monkeypatch.setattr(f"{budget}._ALLOWANCES_TO_SEARCH", 0.1)


def record_every_kind():
    """In the current folder, and into the current ledger. Gives the results by name."""
    village = pl.init("example:village", "village").path
    beside(village, village.name, village.read_text(encoding="utf-8") + ESTATE)
    in_village = {"set": HURRIED, **SEARCH}
    runs = [
        pl.design(village, name="design", split=True, **in_village),
        pl.plan(village, name="plan", **in_village),
        pl.plan(village, name="across", across="estate", **in_village),
        pl.plan(village, name="reliable", reliability=0.8, **in_village),
        pl.plan(village, name="triggers", reliability=0.8, adaptive=True, **in_village),
        pl.front(village, name="front", **in_village),
        pl.replay("front", name="point", point=2),
        _with_equipment(),
        pl.plan(
            study_of("tower"),
            name="over-time",
            set=HORIZON | ONE_DAY | {"demand.growth": 0.05},
            **SEARCH,
        ),
        pl.evaluate(village, _own_works(), name="evaluation", set=HURRIED),
        pl.branch("plan", name="branch", year=FIRST + 1, set={"demand.growth": 0.06}),
        pl.rebase(
            "plan",
            pl.export("plan", "next.inp", year=FIRST + 1).path,
            name="rebase",
            year=FIRST + 1,
        ),
        _with_timetable(),
        pl.plan(hill_town(), name="supply", set=MAIN_IN_ONE_YEAR, **SEARCH),
        _in_us_units(village.parent.with_name("us")),
        pl.sweep(run="triggers", name="sweep", samples=3, fixed=True),
        _forecast(),
        pl.calibrate(logged_town(), name="calibration"),
        pl.plan(
            "logged/study.toml", name="calibrated", calibration="calibration", set=HORIZON, **SEARCH
        ),
        pl.plumbing(pl.init("example:house", "house").path, name="building"),
    ]
    return {run.run: run for run in runs}


def _with_equipment():
    growing = HORIZON | {"demand.growth": 0.08}
    return pl.plan(study_of("hamlet"), name="equipment", set=growing, **SEARCH)


def _with_timetable():
    """It has carbon and the age of its water too."""
    changes = ONE_YEAR | HORIZON | CHEAP_MORNINGS | {"limits.max_water_age": 30}
    return pl.plan(river_town(), name="timetable", set=changes, **SEARCH)


def _own_works():
    works = [
        (2027, "P3", "replace", "DN200"),
        (2029, "P7", "replace", "DN150"),
        (2031, "P2", "line", None),
    ]
    return pd.DataFrame(works, columns=["year", "pipe", "action", "item"])


def _in_us_units(folder):
    study = random_study(folder, seed=3, us_units=True, darcy=True, nodes=6, loops=1)
    changes = {
        "results.units": "us",
        "demand.growth": 0.1,
        "ageing.default.growth_mm_per_year": 0.2,
    }
    return pl.plan(study, name="us", set=HORIZON | changes, **SEARCH)


def _forecast():
    mains = random_mains(150)
    return pl.forecast(study_with(mains, random_breaks(mains)), name="forecast")
