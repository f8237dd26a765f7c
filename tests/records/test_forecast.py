"""Break rates from a utility's own records, and plans that use them."""

import json
import zipfile

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely
from generated_records import (
    LAWS,
    SINCE,
    UNTIL,
    random_breaks,
    random_mains,
    study_with,
    true_rates,
)
from helpers import QUICK, beside, case, cli, extended, refusal, space_of
from pyproj import Transformer

import pipeledger as pl
from pipeledger.engine.evaluation.cost_term import works_value

UTM = "EPSG:32632"


def expected_of(forecast):
    query = "SELECT pipe, year, expected FROM break_rates WHERE run = ?"
    return pl.sql(query, [forecast.run]).pivot(index="pipe", columns="year", values="expected")


@pytest.fixture
def town():
    mains = random_mains(600)
    return mains, random_breaks(mains)


def test_known_rates_are_recovered():
    mains = random_mains(8000)
    forecast = pl.forecast(study_with(mains, random_breaks(mains)))
    assert (forecast.since, forecast.until) == (SINCE, UNTIL)
    assert not forecast.warnings
    expected = expected_of(forecast).loc[mains.id]
    assert list(expected.columns) == list(range(2025, 2036))
    for year in (2025, 2035):
        truth = true_rates(mains, year).to_numpy()
        assert expected[year].sum() == pytest.approx(truth.sum(), rel=0.08)
        assert np.corrcoef(expected[year], truth)[0, 1] > 0.97
        for material in LAWS:
            own = (mains.material == material).to_numpy()
            assert expected[year][own].sum() == pytest.approx(truth[own].sum(), rel=0.2)
    # No main is frailer than its like, so its own breaks say nothing.
    term = forecast.terms.set_index("term").loc["breaks ever"]
    assert abs(term.coefficient) < 3 * term.error


def test_frail_mains_are_found_by_their_breaks_and_pay_to_replace():
    mains = random_mains(2000)
    mains.loc[::40, "frailty"] = 25
    forecast = pl.forecast(study_with(mains, random_breaks(mains)))
    frail = set(mains.id[(mains.frailty > 1) & (mains.material == "CI")])
    paying = forecast.mains.dropna(subset="pays_in")
    assert frail <= set(paying["pipe"])
    assert len(paying) < len(mains) / 8
    caught = forecast.backtest.set_index("ranked_by").worst_5_percent
    assert caught["this forecast"] > 2 * caught["age"]

    worst = forecast.mains.iloc[0]
    reason = str(pl.why(forecast, worst["pipe"]))
    assert f"has broken {worst.breaks} times since 2000" in reason
    assert "for its own breaks" in reason
    assert f"for {worst.renewal_cost:,.0f}) pays from 2025" in reason
    assert "does not pay by 2035" in str(pl.why(forecast, forecast.mains["pipe"].iloc[-1]))
    assert "has no main 'M99999'" in refusal(pl.why, forecast, "M99999")


def test_records_after_until_change_nothing(town):
    mains, breaks = town
    whole = pl.forecast(study_with(mains, breaks), until=2015)
    later_mains = random_mains(50).assign(
        id=lambda new: "N" + new.id, install_year=2018, material="GRP"
    )
    later_mains["length"] *= 30
    is_later = breaks.date > "2016"
    changed = pd.concat([breaks[~is_later], *[breaks[is_later].assign(main="M3")] * 3])
    other = pl.forecast(study_with(pd.concat([mains, later_mains]), changed, "other"), until=2015)
    pd.testing.assert_frame_equal(
        expected_of(other).loc[mains.id], expected_of(whole).loc[mains.id]
    )
    pd.testing.assert_frame_equal(other.backtest, whole.backtest)
    assert expected_of(whole).columns[0] == 2016
    assert (expected_of(other).loc["NM0", :2018] == 0).all()


def test_kitchener():
    study = case("kitchener")
    mains = pd.read_csv(study.with_name("mains.csv"), dtype={"WATMAINID": str}).set_index(
        "WATMAINID"
    )
    laid = pd.to_datetime(mains.INSTALLATION_DATE, format="mixed", errors="coerce").dt.year
    breaks = pd.read_csv(study.with_name("breaks.csv"), dtype={"Related Asset ID": str})
    breaks = breaks[
        (breaks["Type of Asset Broken"] == "MAIN")
        & (breaks["Current status of the break"] == "REPAIR COMPLETED")
    ]
    year = pd.to_datetime(breaks["Incident date"], format="mixed").dt.year
    scores = []
    for until in (2012, 2018):
        there = mains.index[laid <= until]
        forecast = pl.forecast(study, until=until)
        expected = expected_of(forecast).loc[there, until + 1 : until + 5].sum(axis=1)
        came = breaks[year.between(until + 1, until + 5)]["Related Asset ID"].value_counts()
        came = came.reindex(there, fill_value=0)
        worst_first = (expected / mains.Shape__Length[there]).sort_values(ascending=False).index
        length = mains.Shape__Length[worst_first].cumsum()
        caught = np.interp(
            [0.05, 0.1], length / length.max(), came[worst_first].cumsum() / came.sum()
        )
        scores.append([*caught, abs(expected.sum() / came.sum() - 1)])
    on_5, on_10, error = np.mean(scores, axis=0)
    print(scores)
    assert on_5 >= 0.30
    assert on_10 >= 0.48
    assert error <= 0.20


def write_layer(path, frame, shapes, crs):
    kind = shapes[0].geom_type
    columns = [
        frame[name].to_numpy(dtype=object if name in ("id", "material", "date") else None)
        for name in frame
    ]
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), columns, list(frame), geometry_type=kind, crs=crs
    )


@pytest.mark.long
@pytest.mark.parametrize("kind", ["gpkg", "shp", "zip", "geojson", "csv"])
def test_breaks_are_matched_by_position(town, kind):
    mains, breaks = town
    study = study_with(mains, breaks)
    by_id = pl.forecast(study)
    lines = shapely.linestrings(
        np.stack([mains[["x", "y"]], np.column_stack([mains.x + mains.length, mains.y])], axis=1)
    )
    points = shapely.points(breaks[["x", "y"]])
    to_degrees = Transformer.from_crs(UTM, "EPSG:4326", always_xy=True).transform
    in_degrees = [
        shapely.transform(one, lambda xy: np.column_stack(to_degrees(*xy.T)))
        for one in (lines, points)
    ]
    register = mains[["id", "material", "install_year", "diameter"]].rename(
        columns={"install_year": "laid"}
    )
    suffix = "shp" if kind == "zip" else kind
    paths = [study.with_name(f"{name}.{suffix}") for name in ("lines", "points")]
    if kind == "csv":
        register.assign(WKT=shapely.to_wkt(lines)).to_csv(paths[0], index=False)
        breaks[["date", "x", "y"]].to_csv(paths[1], index=False)
    else:
        write_layer(
            paths[0],
            register,
            *((in_degrees[0], "EPSG:4326") if kind == "geojson" else (lines, UTM)),
        )
        write_layer(paths[1], breaks[["date"]], in_degrees[1], "EPSG:4326")
    if kind == "zip":
        for path in paths:
            with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
                for suffix in (".shp", ".shx", ".dbf", ".prj"):
                    archive.write(path.with_suffix(suffix), path.with_suffix(suffix).name)
    names = {"records.mains": f"lines.{kind}", "records.breaks": f"points.{kind}"}
    by_place = pl.forecast(study, set=names)
    ours, theirs = (one.mains.set_index("pipe").sort_index() for one in (by_place, by_id))
    assert ours.breaks.tolist() == theirs.breaks.tolist()
    assert ours.length_m.to_numpy() == pytest.approx(theirs.length_m.to_numpy(), rel=0.002)

    assert "no lines to draw" in refusal(pl.export, by_id, "mains.gpkg")
    for suffix, drawn in (("gpkg", lines), ("geojson", lines if kind == "csv" else in_degrees[0])):
        about, _, shapes, columns = pyogrio.raw.read(pl.export(by_place, f"mains.{suffix}").path)
        pipes = list(columns[list(about["fields"]).index("pipe")])
        assert pipes == list(by_place.mains["pipe"])
        expected = (in_degrees[0] if kind == "geojson" else drawn)[7]
        assert (
            shapely.hausdorff_distance(shapely.from_wkb(shapes[pipes.index("M7")]), expected) < 1e-6
        )


def test_rows_that_cannot_be_used_are_counted_and_named(town):
    mains, breaks = town
    mains = mains.astype({"length": object, "install_year": object})
    mains.loc[0, "length"] = "long"
    mains.loc[1, "install_year"] = 1900
    mains.loc[2, "install_year"] = 2010
    odd = pd.DataFrame(
        {
            "main": ["gone", "M2", "M5", "M5", "M5"],
            "date": ["2011-01-01", "2010-12-01", "", "1980", "2012"],
        }
    )
    breaks = pd.concat([odd, breaks[~breaks.main.isin(["M0", "M2"])]]).assign(kind="main")
    breaks.iloc[4, -1] = "service"
    forecast = pl.forecast(study_with(mains, breaks), set={"records.only": {"Kind": "MAIN"}})
    assert forecast.breaks == len(breaks) - len(odd)
    notices = "\n".join(forecast.notices)
    for table, words in [
        ("mains", "left out, as it has no length that can be read (line 2)"),
        (
            "mains",
            "used, though its year of laying is unknown",
        ),
        (
            "breaks",
            "left out, as its main is not in the register, and may have been replaced (line 2)",
        ),
        (
            "breaks",
            "left out, as it is no later than its main's year",
        ),
        ("breaks", "left out, as it has no date that can be read (line 4)"),
        ("breaks", "left out, as it is before 2000 (line 5)"),
        ("breaks", "left out, as records.only does not list it (line 6)"),
    ]:
        assert f"{table}.csv: 1 row {words}" in notices


def test_a_year_that_is_only_begun_is_left_out_and_few_records_are_told(town):
    mains, breaks = town
    begun = breaks.drop(breaks.index[breaks.date > "2024"][2:])
    assert pl.forecast(study_with(mains, begun)).until == 2023
    few = pl.forecast(study_with(mains, breaks.tail(12), "few"))
    assert f"too few records to trust: {few.breaks} breaks" in few.warnings[0]
    assert np.isfinite(expected_of(few)).all().all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"until": 2030}, "--until 2030: the records end in 2024"),
        ({"until": 2005, "set": {"records.since": 2010}}, "2010 is after 2005"),
        ({"set": {"records.only": {"Mateiral": "CI"}}}, "Did you mean 'material'?"),
        ({"set": {"records.only": {"material": "gold"}}}, "Choose from: CI, DI, PVC"),
        (
            {"set": {"records.columns": {"broken_pipe": ""}}},
            'records.columns = { broken_pipe = "main" }',
        ),
        ({"set": {"records.columns": {"install_year": ""}}}, "no main has a year of laying"),
        ({"set": {"records.columns": {"length_m": ""}}}, "no main has both an ID and a length"),
        ({"set": {"records.columns": {"date": "main"}}}, "breaks.csv"),
    ],
)
def test_bad_records_get_their_remedy(town, options, words):
    assert words in refusal(pl.forecast, study_with(*town), **options)


def test_ageing_is_fitted_by_material(town):
    mains, breaks = town
    growth = mains.material.map({"CI": 0.2, "DI": 0.02, "PVC": 0.0})
    growth *= np.random.default_rng(0).lognormal(0, 0.3, len(mains))
    height = 0.18 + growth * (2025 - mains.install_year)
    mains["roughness"] = (18 - 37.2 * np.log10(height / mains.diameter)).round(2)
    forecast = pl.forecast(study_with(mains, breaks))
    rates = pl.sql("SELECT * FROM ageing_rates").set_index("material")
    assert rates.growth_mm_per_year.to_dict() == pytest.approx(
        {"CI": 0.2, "DI": 0.02, "PVC": 0}, rel=0.1
    )
    assert rates.upper_quartile["CI"] / rates.lower_quartile["CI"] == pytest.approx(1.5, rel=0.1)
    study = pl.init("example:two-loop", "loops").path
    beside(study, "more.toml", f"{study.read_text()}\n{forecast.ageing_keys}")
    assert "mode = 1" in forecast.ageing_keys
    assert pl.check(study.with_name("more.toml")).kind == "check"


def test_a_forecast_is_a_run_with_a_report_and_exports(town):
    mains, breaks = town
    mains.loc[0, "id"] = "=<b>M0"
    study = study_with(mains, breaks)
    shown = cli("forecast", study, "--name", "f", "--json")
    assert shown.returncode == 0
    assert json.loads(shown.stdout)["until"] == UNTIL
    assert pl.runs()[["kind", "status"]].values.tolist() == [["forecast", "finished"]]
    assert "BreaksFitted" in set(pl.log("f").type)
    assert len(pl.sql("SELECT * FROM mains")) == len(mains)
    assert "log length" in set(pl.sql("SELECT term FROM break_terms").term)
    assert pl.verify(resolve=True).resolved.agrees.all()

    table = pd.read_csv(pl.export("f", "mains.csv").path)
    assert "'=<b>M0" in set(table["pipe"])
    assert table.expected_2030.sum() == pytest.approx(
        pl.sql("SELECT sum(expected) FROM break_rates WHERE year = 2030").iloc[0, 0], rel=1e-3
    )
    assert {"Mains", "Test", "Terms"} <= set(pd.read_excel(pl.export("f", "f.xlsx").path, None))
    page = pl.report("f", output="f.html").path.read_text(encoding="utf-8")
    assert "The mains that break most" in page
    assert "<b>M0" not in page.replace("<b>M0</b>", "")
    for refused in (
        pl.branch,
        pl.replay,
        lambda run: pl.compare(run, pl.forecast(study)),
        lambda run: pl.sweep(run=run),
    ):
        assert "forecast" in refusal(refused, "f")
    assert "Use .csv, .xlsx, .gpkg" in refusal(pl.export, "f", "f.inp")
    assert "Run `pipeledger forecast`" in refusal(pl.plan, study)


def village_with_records(village, frail):
    """Its pipes are among the mains of a larger register, in which one of them is frail."""
    network = space_of(village).network
    mains = random_mains(1500)
    pipes = np.flatnonzero(network.is_pipe)
    own = mains.index[: len(pipes)]
    mains.loc[own, "id"] = [network.link_ids[pipe] for pipe in pipes]
    mains.loc[own, "length"] = network.length[pipes]
    mains.loc[own, ["material", "install_year"]] = ["DI", 1990]
    mains.loc[100::25, "frailty"] = 30
    mains.loc[mains.id == frail, "frailty"] = 30
    study_with(mains, random_breaks(mains), village.parent / "records")
    keys = '[records]\nmains = "records/mains.csv"\nbreaks = "records/breaks.csv"\n'
    return extended(village, keys)


def test_a_plan_weighs_recorded_breaks_and_capacity_together(village):
    study = village_with_records(village, frail="P9")
    changes = {"bursts.default": {"rate_per_km": None, "repair_cost": 6000}}
    plan = pl.plan(study, set=changes, **QUICK)
    assert plan.feasible
    assert any("The register has 9 of the model's 9 pipes" in one for one in plan.notices)
    [frail] = plan.works[plan.works["pipe"] == "P9"].itertuples()
    assert (frail.action, frail.year) == ("replace", 2028)
    assert "brought forward by what it saves in breaks" in str(pl.why(plan, "P9"))
    others = plan.works["pipe"][plan.works["pipe"] != "P9"]
    assert any("driven by capacity" in str(pl.why(plan, pipe)) for pipe in others)

    steady = pl.plan(study, set=changes | {"limits.min_pressure": 5}, **QUICK)
    assert "saves in breaks, and not by capacity" in str(pl.why(steady, "P9"))

    # With no works, the plan's breaks are the forecast's.
    forecast = pl.forecast(study, set=changes)
    ours = expected_of(forecast).loc[[f"P{i}" for i in range(1, 10)], 2028:].sum()
    years = pl.check(study, set=changes).years.set_index("year")
    assert years.burst_cost[ours.index].to_numpy() == pytest.approx(6000 * ours.to_numpy())

    # The main that is renewed for its breaks is laid once, wide enough for a later estate.
    estate = {"demand.developments": [{"node": "J7", "flow": 5, "year": 2040}]}
    grown = pl.plan(study, set=changes | estate, **QUICK)
    [wider] = grown.works[grown.works["pipe"] == "P9"].itertuples()
    assert wider.year == 2028
    assert wider.diameter_mm > frail.diameter_mm


def test_the_searchs_costs_of_recorded_breaks_are_the_evaluators(village):
    study = village_with_records(village, frail="P5")
    space = space_of(study, **{"bursts.default": {"rate_per_km": None}})
    problem = space.problem
    untouched = works_value(problem, [])
    for decision, option in np.argwhere(np.isfinite(space.price))[::3].tolist():
        added = works_value(problem, list(space.options.works(decision, option, 7))) - untouched
        assert space.costs.in_year(7)[decision, option] == pytest.approx(added, abs=1e-6)


def test_a_plan_needs_a_price_for_a_break_and_a_rate_or_records(village):
    assert "needs rate_per_km" in refusal(pl.check, village, set={"bursts.CI.repair_cost": 5})
    study = village_with_records(village, frail="P9")
    message = refusal(pl.check, study, set={"bursts.default.repair_cost": 0})
    assert "Give bursts.default.repair_cost" in message


def test_a_branch_that_takes_up_records_keeps_its_past(village):
    parent = pl.plan(village, effort=0)
    village_with_records(village, frail="P9")
    records = {"mains": "village/records/mains.csv", "breaks": "village/records/breaks.csv"}
    branch = pl.branch(
        parent, year=2035, set={"records": records, "bursts.default.repair_cost": 9000}
    )
    again = pl.replay(branch, set={"sweep.repair_crews": 3})
    pd.testing.assert_frame_equal(again.years.head(8), parent.years.head(8), atol=1e-4)
    assert again.total == pytest.approx(branch.total)
    assert branch.works.query("pipe == 'P9'").year.tolist() == [2035]


def test_a_material_or_a_street_is_one_however_it_is_typed(town):
    mains, breaks = town

    def rates(material, street):
        typed = mains.assign(street=[f"rue {number % 40}" for number in range(len(mains))])
        typed.loc[typed.material == "PVC", "material"] = "r\u00e9sine"
        first_of_resin = typed.index[typed.material == "r\u00e9sine"][0]
        typed.loc[first_of_resin, "material"] = material
        typed.loc[0, "street"] = street
        forecast = pl.forecast(study_with(typed, breaks))
        query = "SELECT expected FROM break_rates WHERE run = ? ORDER BY pipe, year"
        return pl.sql(query, [forecast.run]).expected.tolist()

    assert rates("Re\u0301sine", "RUE  0") == rates("r\u00e9sine", "rue 0")


def test_the_cost_of_a_work_keeps_short_mains_from_paying_too_soon(town):
    mains, breaks = town
    study = study_with(mains, breaks)
    keys = {"bursts.default.repair_cost": 40_000}
    plain = pl.forecast(study, set=keys).mains.set_index("pipe")
    dearer = pl.forecast(study, set=keys | {"pipes.cost_per_work": 9000}).mains.set_index("pipe")
    assert (dearer.renewal_cost - plain.renewal_cost).to_numpy() == pytest.approx(9000)
    assert 0 < dearer.pays_in.count() < plain.pays_in.count()
