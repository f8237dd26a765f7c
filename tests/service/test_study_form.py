"""A study that is made and edited with no TOML, as the page does it."""

import io
import tomllib
import zipfile

import openpyxl
import pytest
from helpers import beside, extended
from serving import upload

import pipeledger as pl
from pipeledger.measures import METRIC, US
from pipeledger.reports.wording.labels import has_label, label_of, value_in_words
from pipeledger.scenarios.resolve import keys_of
from pipeledger.scenarios.schema import Spec
from pipeledger.starter.form.page_words import in_page_words, warning_view


def send(client, name, data, route="/api/studies"):
    return client.post(route, files=[("files", (name, data))])


def form_of(client, study):
    response = client.get(f"/api/studies/{study['id']}")
    assert response.status_code == 200, response.text
    return response.json()


def values_in(form):
    return {one["key"]: one["value"] for section in form["sections"] for one in section["fields"]}


def edit(client, study, **changes):
    return client.post(f"/api/studies/{study['id']}/edit", json=changes)


def edited(client, study, **changes):
    response = edit(client, study, **changes)
    assert response.status_code == 201, response.text
    return form_of(client, response.json())


def saved(client, study):
    """The study's own file, once it has been downloaded and unpacked."""
    archive = client.get(f"/api/studies/{study['id']}/download").content
    zipfile.ZipFile(io.BytesIO(archive)).extractall("saved")
    return f"saved/{study['study']}"


@pytest.fixture
def dropped(client, village):
    return send(client, "My town.INP", village.with_name("network.inp").read_bytes()).json()


def test_a_network_alone_gets_a_first_study_and_a_health_report(client, dropped):
    assert "Every junction with demand must have 15 m." in dropped["assumed"]
    values = values_in(form_of(client, dropped))
    assert (values["limits.min_pressure"], values["horizon.interest_rate"]) == ("15", "6")
    strict = edited(client, dropped, values={"limits.min_pressure": "38"})
    health = client.get(f"/api/studies/{strict['id']}/health").json()
    assert health["health"][0]["topic"] == "failing today"
    assert set(health["health"][0]["ids"]) <= set(health["geometry"]["nodes"])
    assert health["problems"] == pl.check(saved(client, strict)).problems


def test_an_edit_keeps_the_comments_and_survives_a_download(client, dropped):
    [catalog, _] = form_of(client, dropped)["price_lists"]
    rows = [*catalog["rows"][2:5], ["=big", "PVC", "300", "140", "1234.5"]]
    study = edited(
        client,
        dropped,
        values={
            "demand.growth": "1,5",
            "limits.min_pressure": "3 bar",
            "horizon.budget": "90000",
            "currency": 'R$ "x"',
            "ageing.PVC.growth_mm_per_year": "0.01",
            "sweep.growth.min": "0.5",
            "sweep.growth.max": "3",
            "sites": ["booster"],
        },
        scenarios={"high-growth": None, "dry. hot": {"demand.growth": "4"}, "same": {}},
        price_lists={"catalog": rows},
    )
    assert "# A Pipeledger study." in study["text"]
    document = tomllib.loads(study["text"])
    assert document["scenarios"] == {"dry. hot": {"demand": {"growth": 0.04}}, "same": {}}
    assert document["sweep"] == {"growth": {"min": 0.005, "max": 0.03}}
    assert document["ageing"]["PVC"] == {"model": "sharp-walski", "growth_mm_per_year": 0.01}
    assert document["sites"] == [{"actions": ["booster"], "at": "all"}]

    archive = client.get(f"/api/studies/{study['id']}/download").content
    again = form_of(client, send(client, "study.zip", archive).json())
    values = values_in(again)
    assert (values["demand.growth"], values["currency"]) == ("1.5", 'R$ "x"')
    assert float(values["limits.min_pressure"]) == pytest.approx(30.59, abs=0.01)
    assert again["price_lists"][0]["rows"] == rows
    assert b"'=big" in zipfile.ZipFile(io.BytesIO(archive)).read("catalog.csv")

    blank = dict.fromkeys(("sweep.growth.min", "sweep.growth.max", "horizon.budget"), " ")
    document = tomllib.loads(edited(client, again, values=blank | {"sites": []})["text"])
    assert not {"sweep", "sites"} & document.keys()
    assert "budget" not in document["horizon"]


def test_each_fault_names_its_field(client, dropped):
    rows = form_of(client, dropped)["price_lists"][0]["rows"]
    rows[1][4] = "dear"
    refusal = edit(
        client,
        dropped,
        values={"limits.min_pressure": "", "horizon.years": "500", "demand.growth": "fast"},
        scenarios={"wet": {"tariff.escalation": "150"}},
        price_lists={"catalog": rows},
    )
    assert refusal.status_code == 400
    faults = {
        (one["key"], one["scenario"], one["row"]): one["message"]
        for one in refusal.json()["faults"]
    }
    assert faults.keys() == {
        ("limits.min_pressure", None, None),
        ("horizon.years", None, None),
        ("demand.growth", None, None),
        ("tariff.escalation", "wet", None),
        ("catalog", None, 1),
    }
    assert faults["limits.min_pressure", None, None] == "This is needed."
    assert faults["tariff.escalation", "wet", None].startswith("This must be a percentage")
    assert "'dear'" in faults["catalog", None, 1]

    [fault] = edit(client, dropped, values={"limits.max_pressure": "5"}).json()["faults"]
    assert fault["key"].startswith("limits.")
    assert fault["message"] == "This has a greatest pressure below its least pressure."
    assert "no such field" in edit(client, dropped, values={"network": "/etc/x"}).json()["detail"]
    assert "not valid TOML" in edit(client, dropped, text="a = ").json()["detail"]
    outside = form_of(client, dropped)["text"].replace('"catalog.csv"', '"../catalog.csv"')
    assert "is not among the files" in edit(client, dropped, text=outside).json()["detail"]


def test_a_material_whose_rate_is_left_blank_does_not_age(client, dropped):
    key = "ageing.iron.growth_mm_per_year"
    assert values_in(form_of(client, dropped))[key] == "0.076"
    study = edited(client, dropped, values={key: ""})
    assert tomllib.loads(study["text"])["ageing"]["iron"] == {"growth_mm_per_year": 0}


def test_a_us_study_is_typed_in_its_own_units(client, dropped):
    study = edited(client, dropped, values={"results.units": "us"})
    assert values_in(study)["limits.min_pressure"].startswith("21.33")
    study = edited(
        client, study, values={"limits.min_pressure": "40", "limits.max_velocity": "7,5"}
    )
    limits = tomllib.loads(study["text"])["limits"]
    assert limits == {"min_pressure": "40 psi", "max_velocity": "7,5 ft/s"}
    assert values_in(study)["limits.max_velocity"] == "7.5"


def test_what_the_form_cannot_show_is_kept(client, village):
    text = village.read_text().replace("years = 20", "years = 20\nbudget = { 2027 = 9e4 }")
    village.write_text(text + "tariff = { escalation = 0.01 }\n")
    study = form_of(client, upload(client, village).json())
    [budget] = [one for part in study["sections"] for one in part["fields"] if one["locked"]]
    assert budget["key"] == "horizon.budget"
    assert study["scenario_forms"][0]["others"] == ["New developments"]
    changes = {"new-estate": {"demand.growth": "2", "tariff.escalation": ""}}
    document = tomllib.loads(edited(client, study, scenarios=changes)["text"])
    assert document["horizon"]["budget"] == {"2027": 9e4}
    estate = document["scenarios"]["new-estate"]
    assert estate.keys() == {"demand"}
    assert estate["demand"].keys() == {"growth", "developments"}


def test_a_price_list_keeps_its_own_marks_and_units(client, village):
    text = "Nome;Diâmetro (in);C;Preço\nA;6;140;1.096,50\nB;8;140;1.310,00\n"
    book = openpyxl.Workbook()
    for row in (
        ["name", "diameter_in", "roughness", "cost_per_m"],
        ["A", 6, 140, 1096.5],
        ["B", 8, 140, 1310],
    ):
        book.active.append(row)
    book.save(workbook := io.BytesIO())
    study = upload(client, village).json()
    works = beside(village, "w.csv", "year,pipe,action,item\n2027,P3,replace,A\n")
    for name, data in (("preços.csv", text.encode("cp1252")), ("prices.xlsx", workbook.getvalue())):
        own = edited(
            client,
            study,
            files={"catalog": send(client, name, data, "/api/files").json()},
            values={"pipes.actions": ["replace"]},
        )
        rows = own["price_lists"][0]["rows"][:1]
        result = pl.evaluate(
            saved(client, edited(client, own, price_lists={"catalog": rows})), works
        )
        assert result.works.cost[0] == pytest.approx(450 * 1096.5)
        assert result.works.diameter_mm[0] == pytest.approx(152.4)


def test_the_study_of_a_run_can_be_put_anywhere(client, village):
    study = village.parent / "studies" / "a.toml"
    study.parent.mkdir()
    study.write_text(
        village.read_text()
        .replace('= "network', '= "../network')
        .replace('= "catalog', '= "../catalog')
    )
    run = pl.design(extended(study, ""), method="gradient", name="first", set={"currency": "GBP"})
    opened = client.post("/api/runs/first/study").json()
    assert opened["left_out"] == ["Currency"]
    assert opened["files"].keys() == {"a.toml", "network.inp", "catalog.csv"}
    assert pl.design(saved(client, opened), method="gradient").total == run.total


def test_every_example_opens(client):
    examples = client.get("/api/examples").json()
    assert len(examples) >= 6
    for example in examples:
        study = form_of(client, client.post(f"/api/examples/{example['name']}").json())
        assert edited(client, study)["files"].keys() == study["files"].keys()
    assert client.post("/api/examples/nowhere").status_code == 400


def test_a_faulty_archive_is_refused(client):
    def packed(*names):
        with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
            for name in names:
                archive.writestr(name, "")
        return buffer.getvalue()

    assert "cannot be read" in send(client, "a.zip", b"PK not one").json()["detail"]
    assert "two files of one name" in send(client, "a.zip", packed("a/x", "b/x")).json()["detail"]
    many = packed(*map(str, range(40)))
    assert "over the limit" in send(client, "a.zip", many).json()["detail"]


def test_every_key_has_a_planners_words():
    keys = [".".join(key) for key, field in keys_of(Spec) if field.description]
    keys = [key.replace("conditions.", "conditions.0.") for key in keys]
    # What lies in a list of tables is shown with its list.
    in_lists = ("sites.", "demand.developments.", "tariff.time_of_day.")
    tables = {"streets", "stations", "ageing", "bursts", "demand.zones", "demand.categories"}
    own = [key for key in keys if not key.startswith(in_lists) and key not in tables]
    assert [key for key in own if not has_label(key) and not has_label(f"{key}.x")] == []
    assert label_of("ageing.default.growth_mm_per_year") == "Roughening a year, any other material"
    assert label_of("conditions.1.extra_demand.J7") == "Condition 2: extra demand at J7"
    assert value_in_words("demand.growth", 0.015, METRIC) == "1.5 % a year"
    assert value_in_words("limits.min_pressure", 28.1228, US) == "40 psi"


def test_messages_name_the_forms_fields_and_keep_the_users_own_names():
    message = "Give tariff.energy_price, or source.head_cost for 'horizon.years' in network.inp."
    assert in_page_words(message) == (
        "Give “Price of a kWh”, or “Present value of lift” for 'horizon.years' in network.inp."
    )
    assert in_page_words("Give it `tanks_recover = true`.") == "Give it “Tanks must recover”."
    step = """Next: `--set 'limits.exempt=["J 1"]' --set horizon.years=3` holds."""
    assert warning_view(step) == [
        {"text": "Next: "},
        {"set": ['limits.exempt=["J 1"]', "horizon.years=3"]},
        {"text": " holds."},
    ]
