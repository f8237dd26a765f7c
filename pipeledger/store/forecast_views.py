"""The SQL views of a forecast."""

from pipeledger.store.view_sql import (
    INT,
    REAL,
    RUN,
    TEXT,
    YEAR,
    View,
    entry_column,
    list_entries,
    plain_column,
    series_column,
    series_positions,
)

_SERIES = ("length", "diameter", "laid", "breaks", "renewal_cost", "pays_in")
_MAINS = series_positions("MainsRecorded", _SERIES, ("pipes", "materials", "streets", "items"))
_NAMED = series_positions("MainsRecorded", ("length",), ("pipes",))
_IDS = f"(SELECT run, position, pipes FROM {_NAMED})"

BREAK_RATES = View(
    "break_rates",
    "a forecast's breaks of each main in each year after its records, if the main is kept",
    f"{series_positions('BreaksExpected', ('expected',))} JOIN {_IDS} USING (run, position)",
    (
        RUN,
        plain_column("pipe", TEXT, "ID", "pipes"),
        YEAR,
        series_column("expected", "breaks in that year"),
    ),
)

MAINS = View(
    "mains",
    "a forecast's register",
    _MAINS,
    (
        RUN,
        plain_column("pipe", TEXT, "ID", "pipes"),
        plain_column("material", TEXT, "under its usual name", "materials"),
        plain_column("street", TEXT, "as the register has it", "streets"),
        series_column("length_m", "m", "length"),
        series_column("diameter_mm", "mm; null if unknown", "diameter"),
        series_column("install_year", "null if unknown", "laid")._replace(type=INT),
        series_column("breaks", "in the years that were fitted")._replace(type=INT),
        series_column("pays_in", "the year in which replacing it pays; or null")._replace(type=INT),
        plain_column("item", TEXT, "that would replace it", "items"),
        series_column("renewal_cost", "of that"),
    ),
)

BREAK_TERMS = View(
    "break_terms",
    "the coefficients of a forecast's regression",
    list_entries("BreaksFitted", "terms"),
    (
        RUN,
        entry_column("term", TEXT, "its name"),
        entry_column("coefficient", REAL, "on the logarithm of breaks per km and year"),
        entry_column("error", REAL, "its standard error"),
    ),
)

AGEING_RATES = View(
    "ageing_rates",
    "how fast each material of a forecast or a calibration has roughened",
    f"(SELECT run, entry FROM {list_entries('BreaksFitted', 'ageing')} UNION ALL "
    f"SELECT run, entry FROM {list_entries('ModelCalibrated', 'ageing')})",
    (
        RUN,
        entry_column("material", TEXT, "under its usual name"),
        entry_column("pipes", INT, "that have a roughness and a year"),
        entry_column("growth_mm_per_year", REAL, "their median"),
        entry_column("lower_quartile", REAL, "mm a year"),
        entry_column("upper_quartile", REAL, "mm a year"),
    ),
)
