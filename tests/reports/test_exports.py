import json
import shutil

import ezdxf
import openpyxl
import pytest
from helpers import (
    GROWING,
    INPUTS,
    QUICK,
    assert_export_gives_record,
    beside,
    case,
    random_study,
    refusal,
)

import pipeledger as pl
from pipeledger.text import decode, lines_of

HOSTILE = {"P1": "=1+1", "P2": "+SUM(A1)", "P3": "-2+3", "P4": "@x", "P5": "007"}


@pytest.mark.parametrize("seed", range(4))
def test_export_then_import_keeps_the_hydraulics(tmp_path, seed):
    study = random_study(
        tmp_path / "town",
        seed,
        us_units=seed % 2,
        darcy=seed > 1,
        study="loss_factor = 1.1\n" + GROWING,
    )
    result = pl.design(study, split=True, effort=0.04)
    assert result.feasible
    for year in (2030, 2038):
        assert_export_gives_record(result, year)
    again = pl.check(
        study, set={"network": f"{result.run}-2038.inp", "horizon.years": 0, "pipes.loss_factor": 1}
    )
    assert again.years.worst_pressure[0] == pytest.approx(
        result.years.worst_pressure.iloc[-1], abs=1e-3
    )


def test_split_and_parallel_pipes_zones_and_developments_in_one_export(village):
    works = beside(
        village,
        "w.csv",
        "year,pipe,action,item,length_m\n2030,P2,replace,DN250,150\n2030,P2,line,,100\n2033,P4,parallel,DN100,",
    )
    nodes = beside(village, "nodes.csv", "id,zone\nJ2,north")
    settings = {
        "pipes.actions": ["line", "replace", "parallel"],
        "limits.table": nodes,
        "demand.zones.north": 0.06,
    }
    result = pl.evaluate(village, works, scenario="new-estate", set=settings)
    assert_export_gives_record(result, 2040, seconds=12 * 3600)
    assert (
        " P2  J1  P2_n1  150  250 "
        in (village.parent.parent / f"{result.run}-2040.inp").read_text()
    )


@pytest.mark.parametrize("seed", range(3))
def test_us_and_si_versions_give_one_design(tmp_path, seed):
    si, us = (
        pl.design(
            random_study(tmp_path / str(unit), seed, us_units=unit, darcy=seed == 2),
            method="gradient",
        )
        for unit in (False, True)
    )
    assert si.works[["pipe", "action", "item"]].equals(us.works[["pipe", "action", "item"]])
    assert si.total == pytest.approx(us.total)


@pytest.mark.parametrize(
    "name",
    [
        "cp1252-comments",
        "utf16",
        "utf8-bom",
        "comments-tags",
        "quoted-ids",
        "no-units",
        "v23-saved",
    ],
)
def test_export_keeps_the_encoding_and_every_untouched_line(name, tmp_path):
    result = pl.design(
        INPUTS / "study.toml", method="gradient", set={"network": str(INPUTS / f"{name}.inp")}
    )
    before, after = (
        decode((INPUTS / f"{name}.inp").read_bytes()),
        decode(pl.export(result, "out.inp").path.read_bytes()),
    )
    assert before[1:] == after[1:]
    changed = [
        (old, new)
        for old, new in zip(lines_of(before.text), lines_of(after.text), strict=True)
        if old != new
    ]
    assert {old.split()[0] for old, _ in changed} == {"R1", *result.works["pipe"]}
    assert all(old.partition(";")[2] == new.partition(";")[2] for old, new in changed)


@pytest.mark.parametrize(
    "name",
    ["decimal-comma", "demands-multiply", "default-pattern-missing", "island", "closed-off-demand"],
)
def test_export_mends_what_epanet_would_refuse(name):
    result = pl.design(
        INPUTS / "study.toml", method="gradient", set={"network": str(INPUTS / f"{name}.inp")}
    )
    assert_export_gives_record(result, seconds=12 * 3600)


def test_export_never_overwrites_an_input_or_the_ledger(village, ledger):
    result, network = pl.plan(village, effort=0), village.with_name("network.inp")
    copy = shutil.copy(network, "copy.inp")
    network.write_text(network.read_text() + "; edited since\n")
    for target in (network, copy, village.with_name("catalog.csv")):
        assert "never overwritten" in refusal(pl.export, result, target)
    assert "inside the ledger" in refusal(pl.export, result, ledger / "runs" / "x.csv")
    assert pl.export(result, "w.csv").path == pl.export(result, "w.csv").path


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_formulas_stay_text_and_read_back_unchanged(village, suffix):
    network = village.with_name("network.inp")
    for old, new in HOSTILE.items():
        network.write_text(network.read_text().replace(f" {old} ", f" {new} "))
    result = pl.design(village, method="gradient", set={"pipes.role": "new"}, name="=cmd")
    path = pl.export(result, f"works.{suffix}").path
    if suffix == "csv":
        assert path.read_text().startswith("year,pipe,action,item,length_m,cost")
        assert not any(line.split(",")[1][0] in "=+-@" for line in path.read_text().splitlines())
    else:
        assert all(
            cell.data_type != "f"
            for sheet in openpyxl.load_workbook(path)
            for row in sheet.iter_rows()
            for cell in row
        )
    again = pl.evaluate(village, path, set={"pipes.role": "new"})
    assert set(again.works["pipe"]) >= set(HOSTILE.values())
    assert again.total == pytest.approx(result.total)


def test_geojson_is_reprojected_when_the_study_names_a_system():
    plain = pl.design(case("two-loop"), method="gradient")
    mercator = pl.design(case("two-loop"), method="gradient", set={"map.crs": "EPSG:3857"})
    first, second = (
        json.loads(pl.export(run, "map.geojson").path.read_bytes())["features"][0]
        for run in (plain, mercator)
    )
    assert first["geometry"]["coordinates"][0] == [3000, 3000]
    assert second["geometry"]["coordinates"][0] == pytest.approx([3000 / 111_319.49] * 2, abs=1e-6)
    assert first["properties"]["item"] == plain.works.item[0]


def test_dxf_has_a_layer_for_each_kind_of_work(village):
    result = pl.plan(village, **QUICK)
    layers = {
        entity.dxf.layer
        for entity in ezdxf.readfile(pl.export(result, "map.dxf")).modelspace().query("LWPOLYLINE")
    }
    assert layers == {"unchanged", *(result.works.action + " " + result.works.item)}
