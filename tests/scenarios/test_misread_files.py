"""Files that are easy to misread without a word, and values that are far out of range."""

import json
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pyogrio.raw
import pytest
import shapely
from helpers import DATA, beside, problem_of, refusal
from pyproj import Transformer

import pipeledger as pl
from pipeledger.errors import Faults
from pipeledger.scenarios.catalog import read_catalog
from pipeledger.scenarios.years import dates_in

FAULTS = DATA / "faults"
UTM = "EPSG:32617"
# Six mains of 200 m in North Carolina. A metre of the UTM grid is within 0.04 % of a true one.
LINES = shapely.linestrings([[(5e5, 39e5 + 90 * i), (5e5 + 200, 39e5 + 90 * i)] for i in range(6)])


def copy_of(fault):
    return Path(shutil.copytree(FAULTS / fault, fault)) / "study.toml"


def forecast_of(fault, **settings):
    return pl.forecast(FAULTS / fault / "study.toml", set=settings)


def mains_of(forecast):
    return forecast.mains.set_index("pipe").sort_index()


def said(result):
    return " ".join([*result.notices, *result.warnings])


def forecast_with(register):
    """From a register of the mains M0 to M5."""
    return forecast_of("xls-date-cells", **{"records.mains": register})


def write_mains(name, crs, title, lengths=None):
    """By default, its lengths are those that a GIS would work out in the layer's units."""
    move = Transformer.from_crs(UTM, crs, always_xy=True).transform
    lines = shapely.transform(LINES, lambda xy: np.column_stack(move(*xy.T)))
    fields = {
        "id": np.array([f"M{i}" for i in range(6)], dtype=object),
        "laid": np.full(6, 1950),
        "diameter": np.full(6, 150),
        title: shapely.length(lines) if lengths is None else np.full(6, lengths),
    }
    columns = list(fields.values())
    pyogrio.raw.write(
        name, shapely.to_wkb(lines), columns, list(fields), geometry_type="LineString", crs=crs
    )
    return name


@pytest.mark.parametrize(
    ("name", "crs", "title"),
    [
        ("feet.gpkg", "EPSG:2264", "Shape_Length"),
        ("feet.shp", "EPSG:2264", "Shape_Leng"),
        ("feet.geojson", "EPSG:2264", "length"),
        ("degrees.geojson", "EPSG:4326", "Shape_Length"),
        ("web-map.gpkg", "EPSG:3857", "Shape__Length"),
    ],
)
def test_a_layers_own_lengths_are_in_its_units(name, crs, title):
    forecast = forecast_with(write_mains(name, crs, title))
    assert mains_of(forecast).length_m.tolist() == pytest.approx([200] * 6, rel=0.001)
    assert f"'{title}' is in the units of a map" in said(forecast)


@pytest.mark.parametrize(
    ("stated", "metres", "words"),
    [(656.168, 200, "read as feet"), (210.0, 210, ""), (20.0, 20, "10 times as long")],
)
def test_surveyed_lengths_are_checked_against_the_lines(stated, metres, words):
    forecast = forecast_with(write_mains("mains.gpkg", UTM, "length", stated))
    assert mains_of(forecast).length_m.tolist() == pytest.approx([metres] * 6, rel=0.001)
    assert words in said(forecast)


def test_lengths_in_degrees_with_no_lines_are_refused():
    Path("mains.csv").write_text("id,laid,Shape_Length\nM5,1950,0.0021\n")
    assert "cannot be metres" in refusal(forecast_with, str(Path("mains.csv").resolve()))


def test_date_cells_are_dates_in_any_workbook():
    years = [1905, 1912, 1925, 1930, 1965, 1980]
    book = openpyxl.Workbook()
    book.active.append(["id", "install_date", "length_m"])
    for i, year in enumerate(years):
        book.active.append([f"M{i}", date(year, 6, 1), 200])
    book.save("mains.xlsx")
    for forecast in (forecast_of("xls-date-cells"), forecast_with("mains.xlsx")):
        assert mains_of(forecast).install_year.tolist() == years


@pytest.mark.parametrize(
    ("cells", "years"),
    [
        ("0 18000000 -157766400000 946684800000", [1970, 1970, 1965, 2000]),
        ("0 18000000", [1970, 1970]),
        ("4500 23844 36526", [1912, 1965, 2000]),
        ("-157766400 946684800", [1965, 2000]),
        ("0 1965 19800412", [0, 1965, 1980]),
    ],
)
def test_a_columns_numbers_tell_what_they_count(cells, years):
    assert [one.year for one in dates_in(cells.split(), 2025)] == years


@pytest.mark.parametrize(
    "fault",
    [
        "dbf-deleted-record-shifts-geometry",
        "gpkg-undefined-cartesian-srs",
        "geojson-breaks-not-reprojected",
    ],
)
def test_breaks_go_to_the_main_that_they_lie_on(fault):
    breaks = mains_of(forecast_of(fault)).breaks
    assert breaks[breaks > 0].to_dict() == {"M5": 15}


def test_a_break_whose_coordinate_is_no_number_is_left_out():
    study = copy_of("geojson-breaks-not-reprojected")
    breaks = json.loads(study.with_name("breaks.geojson").read_text())
    breaks["features"][3]["geometry"]["coordinates"][0] = float("nan")
    beside(study, "breaks.geojson", json.dumps(breaks))
    forecast = pl.forecast(study)
    assert mains_of(forecast).breaks["M5"] == 14
    assert "1 row" in said(forecast)


def test_an_open_geopackage_has_its_latest_edits_and_is_left_as_it_is():
    study = copy_of("gpkg-wal-edits-unseen")
    before = {path: path.read_bytes() for path in study.parent.iterdir()}
    assert mains_of(pl.forecast(study)).install_year["M5"] == 2001
    assert {path: path.read_bytes() for path in study.parent.iterdir()} == before

    study.with_name("mains.gpkg-wal").unlink()
    assert "no mains.gpkg-wal came with it" in said(pl.forecast(study))
    assert pl.verify(resolve=True).ok


def test_repeated_rows_count_once():
    study = copy_of("repeated-break-rows")
    register = study.with_name("mains.csv").read_text()
    beside(study, "mains.csv", register + register.splitlines()[1] + "\n")
    forecast = pl.forecast(study)
    mains = mains_of(forecast)
    assert (mains.breaks.sum(), mains.length_m["M0"]) == (425, 196)
    assert mains[mains.pays_in.notna()].renewal_cost.tolist() == [174_400]
    assert "638 rows, each left out, as it repeats the main and the day" in said(forecast)


def test_breaks_that_have_only_a_year_are_no_repeats():
    study = copy_of("xls-date-cells")
    rows = "".join(f"M5,{year}-01-01\n" for year in range(2010, 2025))
    beside(study, "breaks.csv", "broken_pipe,date\n" + 2 * rows)
    forecast = pl.forecast(study)
    assert mains_of(forecast).breaks["M5"] == 30
    assert "If they are repeats, remove them" in said(forecast)


def test_a_log_of_last_breaks_does_not_make_a_broken_main_safer():
    forecast = forecast_of("last-break-only")
    assert "keep only each main's last break" in said(forecast)
    assert "for its own breaks" not in pl.why(forecast, "M10").text
    # The whole log, that of repeated-break-rows, gives 84.
    assert forecast.mains.expected_in_5_years.sum() == pytest.approx(84, rel=0.1)


def test_an_assumed_diameter_is_not_told_as_a_fact():
    Path("own.csv").write_text("id,material,laid,length_m\nM4,CI,1950,90\nM5,CI,1960,200\n")
    forecast = forecast_with("own.csv")
    assert "2 of the 2 mains have no diameter, and are assumed to be 150 mm" in said(forecast)
    assert "200 m of CI of unknown diameter" in pl.why(forecast, "M5").text
    assert pl.sql("SELECT diameter_mm FROM mains").diameter_mm.isna().all()


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Diameter,Roughness,Cost\n100,140,110\n150.0,140,152", ["100mm", "150mm"]),
        ("Diameter (in),C,Cost\n4,140,110\n6,140,152", ["4in", "6in"]),
        ("DN,Roughness,Cost\n100,140,110\n150,140,152", ["100mm", "150mm"]),
        ("Diameter,Material,C,Cost\n100,PVC,140,90\n100,DI,130,120", ["100mm-PVC", "100mm-DI"]),
    ],
)
def test_items_with_no_names_get_their_sizes(text, names):
    faults = Faults()
    catalog = read_catalog("catalog.csv", text.encode(), faults, [])
    assert ([item.name for item in catalog], faults.problems) == (names, [])


@pytest.mark.parametrize(
    ("columns", "first"), [({}, "100mm"), ({"name": "Diameter"}, "100")], ids=["plain", "named"]
)
def test_a_study_takes_a_price_list_without_names(columns, first):
    study = FAULTS / "price-list-without-names" / "study.toml"
    item = problem_of(study, catalog_columns=columns).study.catalog[0]
    assert (item.name, item.diameter_mm) == (first, 100)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("tank-diameter-zero-is-endless", "line 15: tank T has a diameter of 0"),
        ("falling-volume-curve", "line 33: the volume curve V of tank T does not rise"),
    ],
)
def test_check_names_a_tank_that_cannot_be(fault, words):
    assert words in said(pl.check(FAULTS / fault / "study.toml", set={"horizon.years": 0}))


def test_an_efficiency_curve_of_fractions_is_named():
    study = copy_of("falling-volume-curve")
    curve = "[CURVES]\nE 30 0.75\n[ENERGY]\nPump PU Efficiency E\n[END]"
    beside(study, "net.inp", study.with_name("net.inp").read_text().replace("[END]", curve))
    assert "efficiency curve E of pump PU peaks at 0.75 %" in " ".join(problem_of(study).notices)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("records.since", 202, "the first break is of 2012"),
        ("records.since", -100_000_000, "the first break is of 2012"),
        ("horizon.start_year", 9000, "the last break is of"),
        ("bursts.default.repair_cost", 1e308, "too large"),
        ("bursts.default.repair_cost", 10**400, "too large"),
    ],
    ids=["slip", "negative", "start", "cost", "integer"],
)
def test_a_forecast_refuses_a_value_far_out_of_range(key, value, words):
    message = refusal(forecast_of, "records-since-unbounded", **{key: value})
    assert message.startswith(f"--set {key}: ")
    assert words in message
    assert len(message.splitlines()) == 1


def test_years_before_the_log_began_are_not_years_without_breaks():
    early, exact = (
        forecast_of("records-since-unbounded", **{"records.since": year}) for year in (2004, 2012)
    )
    assert early.mains.equals(exact.mains)
    assert "the records are used from then" in said(early)


@pytest.mark.parametrize("year", [202, -100_000_000])
def test_a_plan_refuses_pipes_of_no_possible_age(village, year):
    assert "years old at the start" in refusal(problem_of, village, **{"pipes.install_year": year})


def test_a_price_that_would_overflow_is_refused(village):
    beside(village, "catalog.csv", "name,diameter_mm,roughness,cost_per_m\nA,200,140,1e308\n")
    assert "line 2, cell D2 (cost_per_m): 1e+308 is too large" in refusal(problem_of, village)
