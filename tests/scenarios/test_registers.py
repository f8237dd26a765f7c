"""Asset registers and catalogs as utilities keep them, and the materials that they name."""

import json
import struct
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from helpers import DATA, QUICK, beside, problem_of, refusal
from pyogrio.raw import write_arrow

import pipeledger as pl
from pipeledger.api import deciding
from pipeledger.errors import Faults
from pipeledger.scenarios.catalog import read_catalog
from pipeledger.scenarios.materials import name_of_law
from pipeledger.scenarios.years import year_in

FAULTS = DATA / "faults"
STUDY = FAULTS / "gis-extra-rows" / "study.toml"
LINE = struct.pack("<BII4d", 1, 2, 2, 0, 0, 1, 1)
POINT = struct.pack("<BI2d", 1, 1, 0, 0)
REGISTER = {
    "FACILITYID": ["P1", "P2", "S9", None],
    "MATERIAL": ["Fundición", "PVC-U", "PE", "PE"],
    "INSTALLED": pa.array(np.array(["1965-04-12", "2003-09-01", "NaT", "NaT"], "datetime64[D]")),
}

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")


def pipes_of(study=STUDY, **settings):
    problem = deciding.problem_of(study, None, None, settings)
    assets = problem.assets
    materials = [assets.materials[i] for i in assets.material]
    return materials, assets.install_year.tolist(), " ".join(problem.notices)


def write_layer(path, fields, geometry=LINE, **options):
    count = len(next(iter(fields.values())))
    kind = "LineString" if geometry == LINE else "Point"
    table = pa.table(fields | {"geometry": [geometry] * count})
    write_arrow(table, path, geometry_name="geometry", geometry_type=kind, **options)


@pytest.mark.parametrize("name", ["r.gpkg", "r.geojson", "r.shp", "r.dbf", "r.zip", "latin.shp"])
def test_a_register_is_read_straight_from_a_gis_file(name):
    written = name if name.endswith(("gpkg", "geojson")) else f"{Path(name).stem}.shp"
    write_layer(written, REGISTER, **({"encoding": "cp850"} if "latin" in name else {}))
    if name == "r.dbf":
        Path("r.cpg").unlink()
    if name == "r.zip":
        with zipfile.ZipFile(name, "w") as archive:
            for suffix in ("shp", "dbf", "cpg"):
                archive.write(f"r.{suffix}", f"export/r.{suffix}")
    materials, years, notices = pipes_of(**{"pipes.table": name})
    assert (materials, years) == (["Fundición", "PVC-U"], [1965, 2003])
    assert "'FACILITYID' as id, 'MATERIAL' as material, 'INSTALLED' as install_year" in notices
    assert "2 of the model's 2 pipes" in notices
    assert "S9 (feature 3), no ID (feature 4)" in notices


def test_a_run_keeps_the_whole_shapefile_and_so_can_be_branched():
    write_layer("r.shp", REGISTER)
    plan = pl.plan(STUDY, set={"pipes.table": "r.shp"}, effort=0)
    for path in Path().glob("r.*"):
        path.unlink()
    assert pl.replay(plan, set={"sweep.repair_crews": 3}).total == pytest.approx(plan.total)


def test_layers_are_chosen_by_shape_or_by_name():
    write_layer("r.gpkg", {"id": ["A"], "material": ["brass"], "zone": ["hill"]}, POINT, layer="v")
    write_layer("r.gpkg", {"id": ["P1"], "material": ["CI"]}, layer="mains")
    write_layer("r.gpkg", {"id": ["P1"], "material": ["PE"]}, layer="planned")
    both = {"pipes.table": "r.gpkg", "limits.table": "r.gpkg", "demand.zones.hill": 0.1}
    assert pipes_of(**both)[0][0] == "CI"
    assert pipes_of(**both, **{"pipes.layer": "Planned"})[0][0] == "PE"
    assert "Did you mean 'mains'?" in refusal(pipes_of, **both, **{"pipes.layer": "main"})


def test_geojson_with_its_ids_on_the_features_and_arcgis_dates():
    features = [{"id": "P1", "properties": {"laid": -149_040_000_000}}, {"id": "P2"}]
    Path("r.json").write_text(json.dumps({"features": features}))
    assert pipes_of(**{"pipes.table": "r.json"})[1][0] == 1965


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("r.gpkg", b"SQLite format 3\x00" + bytes(200), "r.gpkg: this file cannot be read"),
        ("r.geojson", b'{"features": [\n{]}', "r.geojson, line 2: this is not valid JSON"),
        ("r.shp", bytes(100), "there is no file"),
    ],
)
def test_a_damaged_gis_file_is_refused(name, data, expected):
    Path(name).write_bytes(data)
    message = refusal(pipes_of, **{"pipes.table": name})
    assert expected in message
    assert "pipeledger-" not in message


@pytest.mark.parametrize("fault", ["gis-dbf", "gis-extra-rows", "install-dates-refused"])
def test_registers_that_say_the_same_give_the_same(fault):
    assert pipes_of(FAULTS / fault / "study.toml")[:2] == (["CI", "PVC"], [1965, 2003])


@pytest.mark.parametrize(
    "columns", [{"id": "TAG", "install_year": "WHEN"}, {"TAG": "id", "WHEN": "install_year"}]
)
def test_columns_names_a_users_headers(columns):
    Path("r.csv").write_text("id,TAG,WHEN,year\n1,P1,1965,2020\n2,P2,2003,2020")
    assert pipes_of(**{"pipes.table": "r.csv", "pipes.columns": columns})[1] == [1965, 2003]


@pytest.mark.parametrize(
    ("header", "columns", "expected"),
    [
        ("id,TAG", {}, "'TAG' has 2 of them: set pipes.columns = { id = \"TAG\" }"),
        ("FID,TAG", {}, "It has: FID, TAG. Name yours with pipes.columns"),
        ("FID,TAG", {"id": "TAGS"}, "Did you mean 'TAG'?"),
        ("FID,TAG", {"idd": "TAG"}, "no column is called 'idd'. Did you mean 'id'?"),
    ],
)
def test_a_register_whose_ids_are_not_found_says_what_to_set(header, columns, expected):
    Path("r.csv").write_text(f"{header}\n1,P1\n2,P2")
    assert expected in refusal(pipes_of, **{"pipes.table": "r.csv", "pipes.columns": columns})


def test_only_the_models_own_rows_can_be_at_fault():
    Path("r.csv").write_text("id,cost_factor\nP1,2\nP1,2\nS1,dear\nS1,3\nP22,1")
    assert "Did you mean 'P2'?" in pipes_of(**{"pipes.table": "r.csv"})[2]
    Path("r.csv").write_text("id,cost_factor\nP1,2\nP1,3")
    assert "line 3: duplicate id 'P1'" in refusal(pipes_of, **{"pipes.table": "r.csv"})


@pytest.mark.parametrize(
    "text",
    [
        *("1965", "1965.0", "1.965", "1965-04-12", "1965/04/12 00:00:00+00", "12/04/1965"),
        *("4/12/1965 3:15:00 PM", "12.04.1965", "19650412", "12041965", "April 12, 1965"),
        *("12 de abril de 1965", "12-Apr-65", "4/12/65", "Apr-65", "c. 1965", "1965/66", "23844"),
        "1965-04-12T00:00:00.000Z",
    ],
)
def test_a_date_gives_its_year(text):
    assert year_in(text, 2027) == 1965


@pytest.mark.parametrize("text", ["0", "-1", "9999", "1900-01-01", "30/12/1899", "unknown", "?"])
def test_a_placeholder_year_is_unknown_and_named(text):
    Path("r.csv").write_text(f"id,year\nP1,{text}\nP2,2003")
    _, years, notices = pipes_of(**{"pipes.table": "r.csv", "pipes.install_year": 1970})
    assert years == [1970, 2003]
    assert f"unknown for P1 ('{text}', line 2)" in notices


def test_a_pipe_of_the_year_zero_costs_no_fortune():
    assert pl.plan(FAULTS / "install-year-zero" / "study.toml", **QUICK).total < 200_000


def test_a_status_column_is_not_the_role():
    study = FAULTS / "gis-estado-read-as-role" / "study.toml"
    problem = problem_of(study)
    assert not problem.assets.is_new.any()
    assert "not read: estado" in " ".join(problem.notices)
    assert problem_of(study, **{"pipes.columns.role": "estado"}).assets.is_new[1]


@pytest.mark.parametrize(
    ("material", "law"),
    [
        *[(name, "cast iron") for name in ("CI", "FoFo", "FºFº", "Ferro Fundido", "ci")],
        *[(name, "PE") for name in ("HDPE", "PEAD", "PE100 SDR11", "Polietileno", "PE-HD")],
        *[(name, "plastic") for name in ("PVC-U", "uPVC", "PVC DEFOFO", "GRP")],
        *[(name, "default") for name in ("DI", "AC", "XXX", None, "CI or PVC")],
        ("mdpe", "MDPE"),
    ],
)
def test_a_material_follows_the_law_of_any_of_its_names(material, law):
    assert name_of_law(("default", "cast iron", "MDPE", "PE", "plastic"), material) == law


def test_a_material_that_falls_to_the_default_is_named(village):
    pipes = beside(village, "pipes.csv", "id,material\nP1,PVC-U\nP2,AC\nP3,AC")
    notices = pl.check(village, set={"pipes.table": pipes}).notices
    assert "[ageing] has no law for AC (2 of the pipes), so [ageing.default] applies." in notices


def item(header, row):
    faults = Faults()
    data = f"name,roughness,cost,{header}\nPE200,140,160,{row}".encode()
    items = read_catalog("c.csv", data, faults, [])
    faults.raise_if_any()
    return items[0]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Diameter (mm),SDR,Wall thickness (mm)", "200,11,18.2"),
        ("Diameter (mm),SDR,Wall thickness (mm)", "163.6,11,18.2"),
        ("OD,SDR", "200,SDR11"),
        ("DE (mm),Espessura (mm)", "200,18.2"),
        ("Diameter,RDE", "200,11"),
        ("Outside diameter (in),DR", "7.874,11"),
        ("Diameter,Inside diameter", "200,163.6"),
        ("diameter_mm,sdr", "163.6,11"),
    ],
)
def test_a_catalog_gives_the_bore(header, row):
    assert item(header, row).diameter_mm == pytest.approx(163.6, abs=0.05)


def test_an_outside_diameter_alone_is_refused():
    assert "Add the wall thickness or the SDR" in refusal(item, "OD (mm)", "200")


@pytest.mark.parametrize(
    ("header", "cell"), [("class", "PN10"), ("Clase", "PN 10"), ("PN", "10"), ("PN (MPa)", "1")]
)
def test_pn_is_in_bar(header, cell):
    assert item(f"diameter,{header}", f"200,{cell}").pressure_class == pytest.approx(101.97, 1e-4)


def test_a_run_says_that_it_worked_out_the_bores():
    problem = problem_of(FAULTS / "pe-outer-diameter" / "study.toml")
    assert "PE200 has 163.6 mm" in " ".join(problem.notices)


def test_c_values_on_a_darcy_weisbach_network_are_refused():
    message = refusal(pl.check, FAULTS / "hw-catalog-on-dw-network" / "study.toml")
    assert "line 2: a roughness of 140" in message
    assert "heights in mm" in message
