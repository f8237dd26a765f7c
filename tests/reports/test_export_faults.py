"""What an export may overwrite, and that it means to EPANET what the network meant to the run."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from equipped_towns import study_of
from helpers import DATA, assert_export_gives_record, beside, refusal

import pipeledger as pl

WORK_COLUMNS = ["year", "pipe", "action", "item"]
NO_WORKS = pd.DataFrame(columns=WORK_COLUMNS)


def test_a_missing_default_pattern_is_constant_in_the_export_too():
    run = pl.evaluate(DATA / "faults" / "export-default-pattern" / "study.toml", NO_WORKS)
    assert run.years.demand_lps[0] == pytest.approx(27)
    assert not pl.export(run, "out.inp").notices
    assert_export_gives_record(run)


def test_a_missing_default_pattern_is_constant_with_equipment():
    study = study_of("hamlet", "[PATTERNS]\n 1 0.5\n[OPTIONS]\n Pattern OLD\n")
    booster = pd.DataFrame([(2028, "CLIMB", "booster", "large booster")], columns=WORK_COLUMNS)
    run = pl.evaluate(study, booster, set={"horizon.years": 1, "demand.growth": 0})
    assert list(run.years.demand_lps) == pytest.approx([27, 27])
    assert_export_gives_record(run)


def test_an_export_with_the_bytes_of_an_input_is_overwritten_until_a_run_reads_it():
    study = study_of("hamlet")
    run = pl.evaluate(study, NO_WORKS, set={"horizon.years": 1})
    network = study.with_name("network.inp")
    out = pl.export(run, "out.inp", year=2027).path
    assert out.read_bytes() == network.read_bytes()
    assert pl.export(run, out, year=2028).path.read_bytes() != network.read_bytes()
    assert "never overwritten" in refusal(pl.export, run, network, year=2027)
    assert "never overwritten" in refusal(pl.export, run, shutil.copy(network, "copy.inp"))

    pl.export(run, out, year=2027)
    pl.evaluate(study, NO_WORKS, set={"horizon.years": 1, "network": "out.inp"})
    assert "never overwritten" in refusal(pl.export, run, out, year=2028)
    assert pl.verify().ok


def test_a_table_of_works_is_exported_again_after_a_run_has_read_its_copy(village):
    works = beside(village, "works.csv", "year,pipe,action,item\n2027,P3,replace,DN200")
    short = {"horizon.years": 0}
    run = pl.evaluate(village, works, set=short)
    out = pl.export(run, "out.csv").path
    pl.evaluate(village, Path(shutil.copy(out, "copy.csv")), set=short)
    pl.export(run, out)
    pl.export(pl.evaluate(village, NO_WORKS, set=short), out)
    assert pd.read_csv(out).empty
