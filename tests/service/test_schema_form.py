"""The form is made from the study's schema, and errors say which field they are of."""

import ast
import json
import pickle
import re
import tomllib
from pathlib import Path
from typing import Annotated

import pytest
from helpers import beside, problem_of
from master_plans import small_town
from serving import ended, start, upload

import pipeledger as pl
from pipeledger.building.schema import BuildingSpec
from pipeledger.errors import InputError
from pipeledger.measures import METRIC, US
from pipeledger.scenarios.inputs import Inputs, read_inputs
from pipeledger.scenarios.keys import key
from pipeledger.scenarios.marks import Plausible
from pipeledger.scenarios.quantities import Flow
from pipeledger.scenarios.resolve import keys_of, resolve
from pipeledger.scenarios.schema import RecordsSpec, Spec
from pipeledger.starter.form.form import Form
from pipeledger.starter.form.layout import sections_of
from pipeledger.starter.form.page_words import in_page_words
from pipeledger.starter.form.shapes import study_shape
from pipeledger.starter.form.words import described

EVERY_KIND = """
streets.P3 = { closed = [2028, "2030-2032"], discount = { 2036 = 0.3 } }
conditions = [
  { name = "day", hours = 24, tank_reserve = 0.25, tanks_recover = true },
  { during = "day", time = "18:00", each_hydrant = "all", hydrant_flow = 8, extra_demand.J1 = 2 },
]
sites = [
  { actions = ["new_main"], at = [["J1", "J7"]], length = 300 },
  { actions = ["new_tank"], at = ["J,1"], settings = { min = 30.48, max = 60.96 } },
  { actions = ["set_valve"], at = "all", settings = [20, 30] },
]
stations.east = { PU1 = 40 }
layout = {}
tariff.time_of_day = [{ start = "22:00", end = "06:00", price = 0.05, days = ["sat"] }]
sweep = { growth = [0.01, 0.02], ageing = { min = 0.5, max = 2 } }
horizon.budget = { 2027 = 1500000 }
demand.zones.north = 0.02
bursts.iron = { rate_per_km = 0.2, outage_cost_per_m3 = 3 }
ageing.iron.growth_mm_per_year = 0.076
limits = { min_pressure = 20, max_unit_headloss = 10 }
network = "n.inp"
catalog = "c.csv"
"""


def leaves(view):
    inner = [*view.get("parts", ()), *view.get("forms", ()), *filter(None, [view.get("inner")])]
    return [view] if not inner else [leaf for one in inner for leaf in leaves(one)]


def flat(value, path=()):
    if isinstance(value, dict | list | tuple):
        pairs = value.items() if isinstance(value, dict) else enumerate(value)
        return {key: one for name, part in pairs for key, one in flat(part, (*path, name)).items()}
    return {path: value}


@pytest.mark.parametrize("model", [Spec, RecordsSpec, BuildingSpec])
def test_every_key_has_a_field_that_says_what_blank_means(model):
    shape = study_shape(model)
    for path, _ in keys_of(model):
        in_an_entry = (*path[:1], 0, *path[1:]), (*path[:-1], 0, path[-1])
        assert any(map(shape.at, (path, *in_an_entry))), path
    assert {name for one in sections_of(shape) for name in one.names} == set(model.model_fields)
    for leaf in leaves(described(shape, METRIC)):
        if leaf["kind"] in ("number", "text", "list", "file") and leaf["name"] != "*":
            assert leaf["blank"], leaf
        assert not re.search(r"[`{}_=]", leaf["label"] + leaf.get("hint", "")), leaf


def test_no_field_of_a_us_study_is_metric():
    told = " ".join(
        map(
            str,
            (leaf | {"key": "", "name": ""} for leaf in leaves(described(study_shape(Spec), US))),
        )
    )
    assert not re.search(r"\b(m|mm|km|L/s|m³|m/s|millifeet)\b", told)


def test_a_key_that_is_yet_to_come_gets_its_field():
    class Later(Spec):
        max_leak: Annotated[Flow, Plausible(0, 63.0901964)] | None = key(
            None, "L/s; in all", blank="any"
        )

    shape = study_shape(Later)
    assert sections_of(shape)[-1].names == ("max_leak",)
    view = described(shape.parts["max_leak"], US)
    assert [view[name] for name in ("label", "unit", "range", "hint", "blank")] == [
        "Max leak",
        "gpm",
        "from 0 to 1000",
        "In all.",
        "any",
    ]


@pytest.mark.parametrize("units", ["metric", "us"])
def test_any_study_can_be_typed_from_what_its_form_shows(units):
    head = f'results.units = "{units}"\n'
    whole = Inputs("s.toml", {"s.toml": (head + EVERY_KIND).encode()})
    typed = Form(whole).typed()
    assert Form(whole).with_keys(typed).text == whole.text
    blank = Inputs("s.toml", {"s.toml": (head + 'network = "n.inp"').encode()})
    retyped = Form(blank).with_keys(typed)
    expected, found = (flat(resolve(Spec, one, None, {}).model_dump()) for one in (whole, retyped))
    numbers = {path: one for path, one in expected.items() if isinstance(one, float)}
    assert found == expected | {path: pytest.approx(one, rel=1e-5) for path, one in numbers.items()}
    if units == "us":
        assert typed["sites"][1]["settings"] == {"min": "100", "max": "200"}


@pytest.mark.parametrize(
    ("dotted", "value"),
    [
        ("limits.min_pressure", "-5"),
        ("limits.min_pressure", "1e9"),
        ("horizon.start_year", "27"),
        ("horizon.lead_time", "50"),
        ("horizon.budget", "500.000"),
        ("map.crs", '"foo"'),
    ],
)
def test_the_file_and_the_form_refuse_the_same_values(client, village, dotted, value):
    study = upload(client, village).json()
    typed = {"values": {dotted: value.strip('"')}}
    [fault] = client.post(f"/api/studies/{study['id']}/edit", json=typed).json()["faults"]
    assert fault["path"] == dotted.split(".")

    draft = client.post(f"/api/studies/{study['id']}/draft", json=typed).json()
    village.write_text(draft["text"].replace('"500.000"', "500.000"))
    with pytest.raises(InputError) as refused:
        pl.check(village)
    [in_file] = pickle.loads(pickle.dumps(refused.value)).faults
    assert (in_file.code, list(in_file.field.key)) == (fault["code"], fault["path"])
    assert in_file.startswith("study.toml, line")


def test_a_run_whose_study_would_now_be_refused_still_opens(village, monkeypatch):
    with monkeypatch.context() as as_released:
        as_released.setattr("pipeledger.scenarios.resolve.NEWLY_WRITTEN", None)
        plan = pl.plan(village, effort=0, set={"limits.min_pressure": -5, "horizon.years": 2})
    assert pl.branch(plan, year=2028, set={"demand.growth": 0.02}).feasible
    with pytest.raises(InputError, match=r"--set limits.min_pressure: .* from 0 to 1000 m"):
        pl.branch(plan, year=2028, set={"limits.min_pressure": -6})


def test_money_is_read_as_it_is_printed(village):
    for written in ("500,000", "500,000 EUR", "500 000", "500000.0"):
        spec = resolve(Spec, read_inputs(village), None, {"horizon.budget": written})
        assert spec.horizon.budget == 500_000


def test_a_table_in_other_units_is_edited_in_the_studys_and_keeps_the_rest(client, village):
    beside(
        village, "kit.csv", "name;kind;cost;curve;volume_m3\nP;pump;9;10:30,48;\nT;tank;8;;100\n"
    )
    village.write_text('equipment = "kit.csv"\nresults.units = "us"\n' + village.read_text())
    study = upload(client, village).json()
    kit = client.get(f"/api/studies/{study['id']}").json()["form"]["tables"]["equipment"]
    assert [one["heading"] for one in kit["columns"][3:5]] == ["Curve (gpm:ft)", "Volume (gal)"]
    assert kit["rows"] == [["P", "pump", "9", "158.503:100", ""], ["T", "tank", "8", "", "26417.2"]]
    rows = [
        *kit["rows"],
        ["V", "valve", "1", "", "", "", "", "6"],
        ["U", "tank", "9", "", "50,000"],
    ]
    form = Form(read_inputs(village))
    written = form.with_tables(form.inputs, {"equipment": rows}, as_in_file=False).files["kit.csv"]
    assert written.decode().split() == [
        "name;kind;cost;curve;volume_m3;diameter_in",
        "P;pump;9;10:30,48;;",
        "T;tank;8;;100;",
        "V;valve;1;;;6",
        "U;tank;9;;189,2705892;",
    ]


def test_a_first_study_of_a_us_network_has_us_equipment_and_roughening():
    study = pl.init("wntr:Net1", "net1").path
    header, first = study.with_name("equipment.csv").read_text().splitlines()[:2]
    assert header == "name,kind,cost,volume_gal,curve_gpm_ft,efficiency,power_kw,diameter_in"
    assert tomllib.loads(study.read_text())["ageing"]["default"] == {
        "growth_mm_per_year": "0.003 in"
    }
    [pump] = [one for one in problem_of(study).study.equipment if one.name == first.split(",")[0]]
    gpm, feet = map(float, first.split(",")[4].split(":"))
    assert pump.curve[0] == pytest.approx((gpm * 0.0630902, feet * 0.3048))


def test_what_cannot_be_written_is_refused_and_not_dropped(client, village):
    study = upload(client, village).json()
    keys = client.get(f"/api/studies/{study['id']}").json()["form"]["keys"]
    keys["costs"] = {"markups": [["risk", "10"], ["risk", "20"], ["", "5"], ["fees", ""], ["", ""]]}
    faults = client.post(f"/api/studies/{study['id']}/edit", json={"keys": keys}).json()["faults"]
    assert [(fault["key"], fault["message"]) for fault in faults] == [
        ("costs.markups", "'risk' is here twice. Remove one."),
        ("costs.markups", "One of these has no name. Give it one."),
        ("costs.markups.fees", "Fill this in, or remove it."),
    ]


def test_a_request_and_a_job_name_the_option_at_fault(client, village, ledger):
    pl.plan(village, effort=0, name="base")
    asked = {"kind": "branch", "run": "base"}
    [taken] = client.post("/api/jobs", json=asked | {"name": "base"}).json()["faults"]
    assert (taken["code"], taken["option"]) == ("name_taken", "name")
    assert taken["message"] == "A run named 'base' already exists. Choose another name."
    [word] = client.post("/api/jobs", json=asked | {"year": "soon"}).json()["faults"]
    assert (word["option"], word["message"]) == ("year", "This must be a whole number.")
    job = ended(client, start(client, **asked, pin=["P2=DN999"]))
    assert job["error"].startswith("--pin P2=DN999: the catalog has no such item")
    assert job["faults"][0]["option"] == "pin"


def test_no_message_reaches_the_page_with_a_flag_or_a_route():
    package = Path(pl.__file__).parent
    for folder in ("engine", "records", "reports", "scenarios", "store", "building", "api"):
        for file in (package / folder).rglob("*.py"):
            nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
            for text in (node.value for node in nodes if isinstance(node, ast.Constant)):
                if isinstance(text, str) and "\n" not in text and text.count("`") % 2 == 0:
                    unquoted = re.sub(r"'[^']*'", "", in_page_words(text))
                    assert not re.search(r"(?<![\w-])--[a-z]{2}|`|POST ", unquoted), (file, text)


def test_an_edited_layer_of_hydrants_keeps_their_junctions():
    study = small_town()
    points = [((500905, 4000003), "homes"), ((501085, 4000001), "shops")]
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": xy},
            "properties": {"use": use},
        }
        for xy, use in points
    ]
    beside(
        study, "hydrants.geojson", json.dumps({"type": "FeatureCollection", "features": features})
    )
    study.write_text(study.read_text().replace("hydrants.csv", "hydrants.geojson"))
    form = Form(read_inputs(study))
    rows = form.grids["fire.hydrants"].rows
    after = form.with_tables(form.inputs, {"fire.hydrants": rows}, as_in_file=False)
    assert after.document["fire"]["hydrants"] == "hydrants.csv"
    assert after.files["hydrants.csv"].split() == [b"use,node", b"homes,B", b"shops,F"]
