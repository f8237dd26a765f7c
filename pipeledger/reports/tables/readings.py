"""The model against its readings, as tables and sentences. `check` and a calibration share them."""

from typing import Any

import numpy as np
import pandas as pd

from pipeledger.errors import listed
from pipeledger.measures import Unit, UnitSystem
from pipeledger.reports.tables import frames
from pipeledger.reports.wording.words import plural
from pipeledger.scenarios.readings import WIDEST_TOLERANCE_M
from pipeledger.store.history import History
from pipeledger.store.terms import Sensed

# The usual tests of a model: a pressure or a level in m, and a flow as a share of itself. With each
# is the share of readings that is usually asked to be within it.
_OF_PRESSURE = {0.5: 0.85, 0.75: 0.95, WIDEST_TOLERANCE_M: 1.0}
_TOLERANCES: dict[str, dict[float, float | None]] = {
    Sensed.PRESSURE: dict(_OF_PRESSURE),
    Sensed.TEST: dict(_OF_PRESSURE),
    Sensed.LEVEL: dict.fromkeys((0.5, 1.0)),
    Sensed.FLOW: dict.fromkeys((0.05, 0.1)),
}
_NOUNS = {
    Sensed.PRESSURE: "logged pressure",
    Sensed.TEST: "hydrant test reading",
    Sensed.LEVEL: "tank level",
    Sensed.FLOW: "flow",
}
MODELS = ("before", "after", "unseen")
_DECIMALS_DRAWN = 3


def unit_of(kind: str, units: UnitSystem) -> Unit:
    """That in which a kind of sensor's readings are shown."""
    return {Sensed.LEVEL: units.length, Sensed.FLOW: units.flow}.get(Sensed(kind), units.pressure)


def residuals_frame(history: History) -> pd.DataFrame:
    """Each reading, with the model's values, in m or L/s."""
    if not history.readings:
        return pd.DataFrame()
    event = history.readings[-1]
    series = event.series
    sensors = pd.DataFrame([one.model_dump(exclude={"time"}) for one in event.sensors])
    frame = sensors.iloc[np.asarray(series["sensor"], dtype=int)].reset_index(drop=True)
    frame["flow_lps"] = frame["flow_lps"].astype(float) * series["flowing"]
    frame["time"] = np.asarray(series["time"], dtype=int)
    names = (name for name in ("measured", *MODELS, "datum") if name in series)
    return frame.assign(**{name: series[name] for name in names})


def errors_of(residuals: pd.DataFrame) -> pd.DataFrame:
    """Each model's value less the reading, whose datum is put right if it was found wrong."""
    true = residuals["measured"] - residuals.get("datum", 0.0)
    return residuals[[name for name in MODELS if name in residuals]].sub(true, axis=0)


def residuals_in(residuals: pd.DataFrame, units: UnitSystem) -> pd.DataFrame:
    """With each row in the unit that it names."""
    if residuals.empty:
        return residuals
    own = [unit_of(kind, units) for kind in residuals["kind"]]
    names = [name for name in ("measured", *MODELS, "datum") if name in residuals]
    converted = residuals[names].div([unit.size for unit in own], axis=0)
    return residuals.assign(**converted, unit=[unit.symbol for unit in own])


def _root_mean_square(errors: pd.DataFrame) -> pd.Series:
    return (errors**2).mean() ** 0.5


def error_m(residuals: pd.DataFrame, model: str) -> float | None:
    """The root mean square over every pressure, logged or tested."""
    is_pressure = residuals["kind"].isin((Sensed.PRESSURE, Sensed.TEST))
    error = _root_mean_square(errors_of(residuals)[is_pressure])[model]
    return None if np.isnan(error) else float(error)


def tolerances_frame(residuals: pd.DataFrame, units: UnitSystem) -> pd.DataFrame:
    """The share of each kind of reading that is within each of its tolerances."""
    rows = []
    for kind, own in residuals.groupby("kind", sort=False) if len(residuals) else ():
        errors = errors_of(own).dropna(axis=1, how="all").dropna().abs()
        is_flow = kind == Sensed.FLOW
        errors = errors.div(own["measured"].abs(), axis=0).dropna() if is_flow else errors
        for tolerance, asked in _TOLERANCES[kind].items() if len(errors) else ():
            within = f"{tolerance:.0%}" if is_flow else unit_of(kind, units).text(tolerance, ".2g")
            shares = {f"share_{name}": (errors[name] <= tolerance).mean() for name in errors}
            row = {"kind": kind, "readings": len(errors), "within": within, "share_asked": asked}
            rows.append(row | shares)
    return pd.DataFrame(rows)


def far_out(residuals: pd.DataFrame, model: str) -> list[str]:
    """The gauges at which a model is beyond every tolerance, on the whole or in a test."""
    errors = errors_of(residuals)[model].abs()
    is_gauge = residuals["kind"].isin((Sensed.PRESSURE, Sensed.TEST))
    keys = [residuals[name] for name in ("asset", "kind", "flow_lps")]
    usual = errors.where(is_gauge).groupby(keys, dropna=False).median()
    worst = usual[usual > WIDEST_TOLERANCE_M].sort_values(ascending=False)
    return list(dict.fromkeys(worst.index.get_level_values("asset")))


def reading_health(residuals: pd.DataFrame, units: UnitSystem) -> list[tuple[str, str, list[str]]]:
    """Rows for a check's `health`."""
    places = far_out(residuals, "before") if len(residuals) else []
    widest = units.pressure.text(WIDEST_TOLERANCE_M)
    text = f"The model is over {widest} from the field at {listed(places)}."
    return [("readings", text, places)] if places else []


def sensors_for_reading(residuals: pd.DataFrame, units: UnitSystem) -> pd.DataFrame:
    """Each sensor's root mean square error, in its own unit, the worst first."""
    rows = []
    places = ["asset", "kind", "hydrant"]
    for key, own in residuals.groupby(places, dropna=False, sort=False) if len(residuals) else ():
        unit = unit_of(key[1], units)
        errors = _root_mean_square(errors_of(own)).add_prefix("error_") / unit.size
        rows.append(
            dict(zip(places, key, strict=True), readings=len(own), unit=unit.symbol, **errors)
        )
    frame = pd.DataFrame(rows)
    if frame.empty:
        return frame
    latest = "error_after" if "error_after" in frame else "error_before"
    return frame.sort_values(latest, ascending=False, kind="stable", ignore_index=True)


def reading_tables(residuals: pd.DataFrame, units: UnitSystem) -> dict[str, pd.DataFrame]:
    """By title, as people read them."""
    return {
        "Readings within the usual tolerances": tolerances_frame(residuals, units),
        "Errors by sensor": sensors_for_reading(residuals, units),
    }


def reading_findings(history: History) -> list[str]:
    """A sentence for each kind of reading."""
    residuals = residuals_frame(history)
    findings = []
    for kind, own in residuals.groupby("kind", sort=False) if len(residuals) else ():
        errors = errors_of(own)
        typical = _root_mean_square(errors).dropna()
        if "before" not in typical:
            continue
        unit = unit_of(kind, history.units)
        told = {name: unit.text(error, ",.2f") for name, error in typical.items()}
        text = f"Against {plural(len(own), _NOUNS[kind])}, the model"
        if "after" in told:
            text += f" was {told['before']} out, and is now {told['after']}"
            text += f"; {told['unseen']} on those that it did not fit." if "unseen" in told else "."
        else:
            worst = errors["before"].abs().idxmax()
            miss = errors["before"][worst]
            text += (
                f" is {told['before']} out (root mean square). At worst it is "
                f"{unit.text(abs(miss))} too {'high' if miss > 0 else 'low'}, "
                f"at {own['asset'][worst]}."
            )
        findings.append(text)
    shares = tolerances_frame(residuals, history.units)
    is_check = "share_before" in shares and "after" not in residuals
    if is_check and (shares["share_before"] < shares["share_asked"].astype(float)).any():
        findings.append(
            "The model misses the usual tolerances, so any verdict on it is in doubt. "
            "Run `pipeledger calibrate`."
        )
    if len(residuals) and (dry := int(residuals["before"].isna().sum())):
        findings.append(
            f"The model has no value for {plural(dry, 'reading')}: it has no water there, cannot "
            "be balanced then, or is not run for so long."
        )
    return findings


def drawn_readings(history: History) -> list[dict[str, Any]] | None:
    """Each sensor with its readings, for the charts and the map."""
    residuals = residuals_frame(history)
    if residuals.empty:
        return None
    event = history.readings[-1]
    drawn = []
    for number, own in residuals.groupby(np.asarray(event.series["sensor"], dtype=int)):
        errors = errors_of(own)
        names = ["time", "flow_lps", "measured", *errors]
        rounded = own[names].round(_DECIMALS_DRAWN)
        # The error that is largest on the whole keeps its sign.
        signed = (_root_mean_square(errors) * np.sign(errors.mean())).round(_DECIMALS_DRAWN)
        drawn.append(
            event.sensors[number].model_dump()
            | {"readings": rounded.to_dict("records"), "error": signed.to_dict()}
        )
    return list(frames.plain(drawn))
