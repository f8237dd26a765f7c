"""A calibration, and the doubt that it leaves in a plan, as tables and sentences."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeledger.errors import listed
from pipeledger.measures import UnitSystem
from pipeledger.reports.tables import readings
from pipeledger.reports.tables.forecasts import ageing_frame, ageing_keys
from pipeledger.reports.wording.words import money, percent, plural
from pipeledger.scenarios.quantities import SECONDS_PER_DAY, clock
from pipeledger.scenarios.readings import WIDEST_TOLERANCE_M
from pipeledger.store.events import Fact, FittedFactor, ModelCalibrated, NextTest, WorkInDoubt
from pipeledger.store.history import History
from pipeledger.store.terms import CalibrationStep

_FACTOR_COLUMNS = [name for name in FittedFactor.model_fields if name != "name"]
_COHORT_COLUMNS = ["name", "pipes", "length_m", "roughness_before", "roughness", *_FACTOR_COLUMNS]
_SUSPECT_COLUMNS = ["asset", "kind", "evidence", "gain", "datum_m", "instead_of"]
_LEAST_CHANCE_IN_DOUBT = 0.1
_TESTS_TOLD = 3
_NOT_ADOPTED = (
    "The fit predicted no better than the model does, so the model is left as it was. If that "
    "misses the readings, check their places, units and clock, and the pumps' controls."
)


def _frame(facts: Sequence[Fact], columns: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame([one.model_dump() for one in facts], columns=list(columns))


def calibration_fields(history: History) -> dict[str, Any]:
    """The fields of a `CalibrationResult`."""
    result = history.calibration
    residuals = readings.residuals_frame(history)
    compared = history.readings[-1]
    stopped = history.endings[-1].stopped
    warnings = [*compared.warnings, *([] if result.adopted else [_NOT_ADOPTED])]
    if places := readings.far_out(residuals, "after"):
        widest = history.units.pressure.text(WIDEST_TOLERANCE_M)
        warnings.append(
            f"The fitted model is still over {widest} out at {listed(places)}. Look there for a "
            "valve, a pump's status or a demand that it lacks, and test a hydrant nearby."
        )
    if stopped:
        warnings.append(f"The search for suspects was stopped ({stopped}), so there may be more.")
    return {
        "run": history.name,
        "error_before_m": readings.error_m(residuals, "before"),
        "error_m": readings.error_m(residuals, "after"),
        "unseen_error_m": readings.error_m(residuals, "unseen"),
        "stopped": stopped,
        "findings": [*readings.reading_findings(history), *_findings(result)],
        "warnings": warnings,
        "notices": [*history.started.notices, *compared.notices],
        "head": history.rows[-1].hash,
        "cohorts": _frame(result.cohorts, _COHORT_COLUMNS).rename(columns={"name": "cohort"}),
        "demands": _frame(result.demands, ["name", *_FACTOR_COLUMNS]).rename(
            columns={"name": "zone"}
        ),
        "suspects": _frame(result.suspects, _SUSPECT_COLUMNS),
        "pipes": pipes_frame(history),
        "residuals": residuals,
        "next_tests": _tests_frame(result.next_tests),
        "ageing": ageing_frame(result.ageing),
        "ageing_keys": ageing_keys(result.ageing),
        "shown_in": history.units,
    }


def calibration_tables(fields: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """By title, as people read them. `fields` are those of a `CalibrationResult`."""
    return {
        "Cohorts, with the 90 % range of each factor": fields["cohorts"],
        "Factors on demand": fields["demands"],
        "The hydrants to test next": tests_for_reading(fields["next_tests"]),
        "How fast each material has roughened": fields["ageing"],
        **readings.reading_tables(fields["residuals"], fields["shown_in"]),
    }


def pipes_frame(history: History) -> pd.DataFrame:
    """Each pipe that was fitted."""
    result = history.calibration
    series = result.series
    cohort = np.asarray(series["cohort"], dtype=int)
    frame = pd.DataFrame(
        {
            "pipe": history.network.links,
            "cohort": np.array([*(one.name for one in result.cohorts), ""])[cohort],
            **{name: series[name] for name in ("roughness_before", "roughness")},
            "doubt": np.round(series["doubt"], 4),
        }
    )
    frame["shut"] = frame["pipe"].isin(result.shut)
    return frame[(cohort >= 0) | frame["shut"]].reset_index(drop=True)


def _findings(result: ModelCalibrated) -> list[str]:
    findings = []
    for one in (one for one in result.suspects if not one.instead_of):
        rivals = [other.asset for other in result.suspects if other.instead_of == one.asset]
        places = " or ".join([one.asset, *rivals])
        findings.append(f"{places} may have a {one.kind}. {one.evidence}")
    if not result.suspects:
        findings.append("No shut valve or wrong datum shows. One that no sensor feels would not.")
    if untold := [one.name for one in result.cohorts if not one.told]:
        findings.append(
            f"The readings say little of {listed(untold)}, whose roughness is still mostly a guess."
        )
    return findings + _on_tests(result.next_tests, "about pressures under a hydrant's flow")


def _on_tests(tests: Sequence[NextTest], about: str) -> list[str]:
    first = tests[:_TESTS_TOLD]
    if not first:
        return []
    return [
        f"Test {listed([one.hydrant for one in first])} next. That would settle "
        f"{percent(first[-1].settles)} of the doubt {about}."
    ]


def _tests_frame(tests: Sequence[NextTest]) -> pd.DataFrame:
    return _frame(tests, list(NextTest.model_fields))


def tests_for_reading(tests: pd.DataFrame) -> pd.DataFrame:
    """With each one's time into the model's day, and any works as text."""
    times = [clock(time % SECONDS_PER_DAY) for time in tests["time"]]
    works = [", ".join(names) or None for names in tests["works"]]
    return tests.assign(time=times, works=works).dropna(axis=1, how="all")


def doubt_fields(history: History) -> dict[str, pd.DataFrame]:
    """Those that a sweep on a calibrated model has."""
    works, tests = next(((one.works, one.next_tests) for one in history.doubts), ([], []))
    return {
        "in_doubt": _frame(works, list(WorkInDoubt.model_fields)),
        "next_tests": _tests_frame(tests),
    }


def doubt_tables(in_doubt: pd.DataFrame, next_tests: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By title, as people read them."""
    return {
        "Works that hang on the doubt about roughness": in_doubt,
        "The hydrants to test next, for those works": tests_for_reading(next_tests),
    }


def doubt_findings(history: History) -> list[str]:
    """Which works hang on it, and what to measure."""
    if not history.doubts:
        return []
    weighed = history.doubts[-1]
    findings = [
        "Each future also has a roughness of its own, from the doubt that the readings leave."
    ]
    hanging = [one for one in weighed.works if one.could_wait >= _LEAST_CHANCE_IN_DOUBT]
    if hanging:
        cost = money(sum(one.cost for one in hanging), history.started.currency)
        findings.append(
            f"The works on {listed([one.asset for one in hanging])}, for {cost}, hang on that "
            f"doubt: each has a chance of {percent(_LEAST_CHANCE_IN_DOUBT)} or more that it "
            "could wait."
        )
    elif weighed.works:
        findings.append("No work that is there for pressure hangs on that doubt.")
    if weighed.unrated:
        findings.append(
            f"The works on {plural(weighed.unrated, 'asset')} are not rated: only the dearest of "
            "those that are there for pressure are."
        )
    return findings + _on_tests(weighed.next_tests, "about those works")


def step_in_words(kind: str, asset: str | None, error_m: float | None, units: UnitSystem) -> str:
    """Such as "shut valve at P-12; error 0.31 m"."""
    is_fit = kind in (CalibrationStep.COHORTS, CalibrationStep.PIPES)
    text = f"{kind} fitted" if is_fit else f"{kind} at {asset}"
    if kind in (CalibrationStep.OPEN_VALVE, CalibrationStep.SOUND_DATUM):
        text += ", after all"
    return text if error_m is None else f"{text}; error {units.pressure.text(error_m, ',.2f')}"
