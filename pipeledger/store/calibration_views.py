"""The SQL views of a calibration, and of the doubt that it leaves in a sweep."""

from pipeledger.store.view_sql import (
    BOOL,
    INT,
    REAL,
    RUN,
    TEXT,
    View,
    entry_column,
    json_column,
    list_entries,
    plain_column,
    series_column,
    series_positions,
)

_SERIES = ("sensor", "time", "flowing", "measured", "before", "after", "unseen", "datum")
_SENSORS = (
    f"(SELECT run, rank - 1 AS sensor, entry FROM {list_entries('ReadingsCompared', 'sensors')})"
)
_READINGS = f"""(
    SELECT * FROM {series_positions("ReadingsCompared", _SERIES)}
    JOIN {_SENSORS} USING (run, sensor)
    ORDER BY run, position
)"""
RESIDUALS = View(
    "residuals",
    "each reading of a calibration, against the model; in m, or L/s for a flow",
    _READINGS,
    (
        RUN,
        entry_column("asset", TEXT, "where it was read"),
        entry_column("kind", TEXT, "pressure, level, flow or hydrant test"),
        entry_column("hydrant", TEXT, "that was tested"),
        plain_column(
            "flow_lps", REAL, "from it; 0 if static", "flowing * (entry->>'flow_lps')::DOUBLE"
        ),
        series_column("time", "seconds from the start of the model's run")._replace(type=INT),
        series_column("measured", "as read"),
        series_column("before", "in the model as it was given"),
        series_column("after", "in the calibrated model"),
        series_column("unseen", "the same, had this sensor or test been left out of the fit"),
        series_column("datum", "by which a suspect sensor reads high; otherwise 0"),
    ),
)

_FACTOR_COLUMNS = (
    entry_column("factor", REAL, "on the model's own"),
    entry_column("least", REAL, "of the range that holds it nine times in ten"),
    entry_column("most", REAL, "the same"),
    entry_column("told", BOOL, "whether the readings have at least halved that range"),
)
COHORTS = View(
    "cohorts",
    "the pipes that a calibration has fitted together, and the factor on their roughness",
    list_entries("ModelCalibrated", "cohorts"),
    (
        RUN,
        json_column("cohort", TEXT, "its material, and its years or sizes", "name", of="entry"),
        entry_column("material", TEXT, "under its usual name"),
        entry_column("pipes", INT, "how many"),
        entry_column("length_m", REAL, "m"),
        *_FACTOR_COLUMNS,
        entry_column("roughness_before", REAL, "the mean by length"),
        entry_column("roughness", REAL, "the same, as fitted"),
    ),
)

DEMAND_FACTORS = View(
    "demand_factors",
    "the factor on each zone's demand, in a calibration that had flows",
    list_entries("ModelCalibrated", "demands"),
    (RUN, json_column("zone", TEXT, "or all", "name", of="entry"), *_FACTOR_COLUMNS),
)

SUSPECTS = View(
    "suspects",
    "each valve or sensor that a calibration finds at fault",
    list_entries("ModelCalibrated", "suspects"),
    (
        RUN,
        entry_column("asset", TEXT, "a link, or a sensor's junction"),
        entry_column("kind", TEXT, "shut valve or wrong datum"),
        entry_column("evidence", TEXT, "in words"),
        entry_column("gain", REAL, "by which it lowers −2 log likelihood"),
        entry_column("datum_m", REAL, "by which a sensor reads high"),
        entry_column(
            "instead_of", TEXT, "the link that the model shuts, if it could as well be this"
        ),
    ),
)

_RANKINGS = " UNION ALL ".join(
    f"SELECT run, rank, entry FROM {list_entries(event_type, 'next_tests')}"
    for event_type in ("ModelCalibrated", "DoubtWeighed")
)
NEXT_TESTS = View(
    "next_tests",
    "the hydrant tests that would settle most: of a calibration's pressures, or a sweep's works",
    f"({_RANKINGS})",
    (
        RUN,
        plain_column("rank", INT, "from 1"),
        entry_column("hydrant", TEXT, "a junction"),
        entry_column("flow_lps", REAL, "to draw"),
        entry_column("time", INT, "seconds from the start of the model's run"),
        entry_column("settles", REAL, "share of the doubt, with the tests before it"),
    ),
)

WORKS_IN_DOUBT = View(
    "works_in_doubt",
    "how far each work of a sweep's plan hangs on the roughness that a calibration left in doubt",
    list_entries("DoubtWeighed", "works"),
    (
        RUN,
        entry_column("asset", TEXT, "ID"),
        entry_column("action", TEXT, "of its first work"),
        entry_column("cost", REAL, "of its works"),
        entry_column("year", INT, "in which the plan first fails without them"),
        entry_column("node", TEXT, "that is then short"),
        entry_column("shortfall_m", REAL, "there"),
        entry_column("doubt_m", REAL, "its standard deviation"),
        entry_column("could_wait", REAL, "the chance that there is no such shortfall"),
        entry_column("needless", REAL, "the same, in the last year too"),
    ),
)

CALIBRATION_VIEWS = (RESIDUALS, COHORTS, DEMAND_FACTORS, SUSPECTS, NEXT_TESTS, WORKS_IN_DOUBT)
