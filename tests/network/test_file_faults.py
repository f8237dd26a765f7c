"""Network files that are easily misread, and exports that EPANET must open and agree with."""

from pathlib import Path

import pytest
from helpers import DATA, INPUTS, refusal
from plain_epanet import exported, plain_run

import pipeledger as pl
from pipeledger.network.read import read_network
from pipeledger.reports.exports import inp_file

FAULTS = DATA / "faults"
CLEAN = (INPUTS / "clean.inp").read_text()
NO_WORKS = FAULTS / "status-range" / "none.csv"


def evaluated(fault, network=None, works=NO_WORKS, **settings):
    if network:
        settings["network"] = str(network)
    return pl.evaluate(FAULTS / fault / "study.toml", works, set=settings)


def evaluated_text(text):
    Path("own.inp").write_text(text, encoding="utf-8")
    return evaluated("export-refused", "own.inp")


def worst(result):
    return result.years.worst_pressure.iloc[-1]


def test_a_pump_line_of_epanet_2_0_is_read_and_exported_with_a_curve():
    result = evaluated("old-pump-line")
    assert result.years.worst_pressure[0] == pytest.approx(21.37, abs=0.01)
    assert exported(result).least_pressure == pytest.approx(worst(result), abs=0.001)


@pytest.mark.parametrize(
    ("numbers", "curve"),
    [("20 40", [[40, 20]]), ("30 20 40 10 60 80", [[0, 30], [40, 20], [60, 10]]), ("5", None)],
)
def test_each_form_of_an_old_pump_line(numbers, curve):
    text = (FAULTS / "old-pump-line" / "net.inp").read_text().replace("20 40", numbers)
    network = read_network("n.inp", text.encode())
    curves = [(points * (1000, 1)).round(1).tolist() for points in network.pump_curves.values()]
    assert curves == ([curve] if curve else [])


def test_errors_after_a_mended_line_keep_the_users_line_numbers():
    text = (FAULTS / "old-pump-line" / "net.inp").read_text().replace("H-W", "XYZ")
    assert "line 12:" in refusal(read_network, "n.inp", text.encode())


def test_a_no_break_space_inside_an_id_is_part_of_it():
    result = evaluated("no-break-space-in-id")
    assert "Lote\xa07" in set(pl.replay(result).nodes.node)
    assert not result.notices


@pytest.mark.parametrize("line", ["J2  58  4", "Units  LPS", "P2  J1  J2", "[PATTERNS]\n DAY"])
def test_no_break_spaces_separate_values_where_nothing_else_makes_sense(line):
    pasted = CLEAN.replace(line, line.replace("  ", "\xa0").replace("\n ", "\xa0\n\xa0"))
    assert pasted != CLEAN
    assert exported(evaluated_text(pasted)).least_pressure == pytest.approx(35.674, abs=0.001)


@pytest.mark.parametrize("name", ["net.inp", "none-closed.inp"])
def test_a_range_of_statuses_closes_what_epanet_closes(name):
    path = FAULTS / "status-range" / name
    theirs = [link for link, flows in plain_run(path).flow.items() if not any(flows)]
    network = read_network(name, path.read_bytes())
    assert [network.link_ids[link] for link in network.closed.nonzero()[0]] == theirs


def test_a_range_of_statuses_by_text():
    network = read_network("n.inp", CLEAN.replace("[END]", "[STATUS]\nP5 P6x Closed").encode())
    assert [network.link_ids[link] for link in network.closed.nonzero()[0]] == ["P5", "P6"]


def test_epanets_errors_name_the_users_ids():
    message = refusal(pl.check, FAULTS / "internal-id-in-error" / "study.toml")
    assert "line 9" in message
    assert "'T'" in message


@pytest.mark.parametrize(
    ("addition", "expected"),
    [
        ("[PUMPS]\nBoost J1 J2 HEAD up\n[CURVES]\nup 1 10\nup 2 20", "line 55: .*'Boost'"),
        ("[TANKS]\nTower 70 9 0 5 10 0\n[PIPES]\nP10 Tower J1 9 100 100", "line 55: .*'Tower'"),
        ("[RULES]\nRULE night\nIF SYSTEM CLOCKTIME > late", "line 55: .*in Rule 'night'"),
    ],
)
def test_no_refusal_shows_an_alias(addition, expected):
    with pytest.raises(pl.InputError, match=expected):
        read_network("x.inp", CLEAN.replace("[END]", addition).encode())


@pytest.mark.parametrize(
    ("fault", "pressure"), [("export-pump-pattern", -2.26), ("long-pattern-line", 29.20)]
)
def test_an_export_gives_the_recorded_pressure(fault, pressure):
    result = evaluated(fault)
    assert worst(result) == pytest.approx(pressure, abs=0.01)
    assert exported(result).least_pressure == pytest.approx(pressure, abs=0.01)


@pytest.mark.parametrize("loss_factor", [1, 1.3])
def test_a_split_pipe_leaks_only_where_it_is_still_old(loss_factor):
    works = FAULTS / "export-split-leakage" / "w.csv"
    result = evaluated("export-split-leakage", works=works, **{"pipes.loss_factor": loss_factor})
    assert exported(result).least_pressure == pytest.approx(worst(result), abs=0.001)
    # 10 mm² in each 100 m: 800 m of P1, all at its one junction, and P2 at both its ends.
    state = pl.replay(result)
    jets = (2 * 9.81 * state.nodes.pressure[:2]) ** 0.5
    lost_lps = 0.6 * (80 * jets[0] + 100 * jets.mean()) / 1000
    assert state.pipes.flow_lps[0] == pytest.approx(15 + lost_lps, abs=0.02)


def test_an_export_says_why_epanet_2_3_gives_a_power_pump_more():
    notices = pl.export(evaluated("export-si-power"), "out.inp").notices
    assert len(notices) == 1
    assert "converts kW twice" in notices[0]


@pytest.mark.parametrize(
    "name",
    ["nbsp", "report-deleted-node", "section-order", "trace-deleted-node", "unknown-section"],
)
def test_epanet_opens_an_export_whose_original_it_refuses(name):
    result = evaluated("export-refused", FAULTS / "export-refused" / f"{name}.inp")
    assert exported(result).least_pressure == pytest.approx(worst(result), abs=0.001)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[JUNCTIONS]", "[JUNC]"),
        ("[JUNCTIONS]", "[STATUS]\nP8 Closed\n[JUNCTIONS]"),
        ("J2  58  4  DAY", "J2  58  4  DAY ;" + "a long story " * 200),
        ("[END]", "[OPTIONS]\nHydraulics USE old.hyd"),
    ],
    ids=["abbreviation", "status first", "long comment", "saved hydraulics"],
)
def test_epanet_opens_other_exports_of_that_kind(old, new):
    result = evaluated_text(CLEAN.replace(old, new))
    assert exported(result).least_pressure == pytest.approx(worst(result), abs=0.001)


def test_an_export_that_misses_the_record_says_so(monkeypatch):
    result = evaluated("export-refused")
    patched_inp = inp_file.patched_inp
    monkeypatch.setattr(
        inp_file, "patched_inp", lambda *a: patched_inp(*a).replace(b"J7  48", b"J7  48 9 ;")
    )
    assert "NOT give the recorded pressures: J7" in pl.export(result, "out.inp").notices[0]
    assert Path("out.inp").read_text().startswith("; Solved again, this file does NOT")


def test_an_export_says_what_epanet_still_refuses():
    result = evaluated("export-refused", INPUTS / "long-id.inp")
    assert "EPANET itself refuses line" in pl.export(result, "out.inp").notices[-1]
