import locale
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import INPUTS, problem_of, refusal, simulated
from plain_epanet import exported

import pipeledger as pl
from pipeledger.network.headloss import HeadLoss
from pipeledger.network.read import read_network
from pipeledger.network.sensitivity import Sensitivity, link_slopes
from pipeledger.network.solver import Solver
from pipeledger.network.state import Loading, Pipework
from pipeledger.scenarios.inputs import packaged_network

CLEAN = (INPUTS / "clean.inp").read_text()
AS_CLEAN = [
    "utf8-ids",
    "utf8-bom",
    "utf16",
    "quoted-ids",
    "long-id",
    "v23-saved",
    "v23-pcv",
    "v23-leakage-empty",
    "v23-backflow",
    "no-units",
    "demand-categories",
    "demand-multiplier",
    "default-pattern",
    "duration-off-step",
    "statistic-average",
    "short-pipe-lines",
    "cv-pipe",
    "comments-tags",
    "no-coordinates",
]
NOTICED = {
    "cp1252-comments": "guessed to be cp1252",
    "cp1252-ids": "guessed to be cp1252",
    "decimal-comma": "decimal comma",
    "demands-multiply": "MULTIPLY",
    "default-pattern-missing": "OLD",
    "orphan-node": "J8",
    "island": "J8, J9",
}


def on(name):
    return {"set": {"network": str(INPUTS / f"{name}.inp")}}


def checked(text, tmp_path):
    (tmp_path / "own.inp").write_text(text, encoding="utf-8")
    return pl.check(INPUTS / "study.toml", set={"network": "own.inp"})


@pytest.fixture(scope="module")
def clean_total():
    return pl.check(INPUTS / "study.toml").total


@pytest.mark.parametrize("name", [*AS_CLEAN, *NOTICED])
def test_gives_the_clean_result(name, clean_total):
    result = pl.check(INPUTS / "study.toml", **on(name))
    assert result.total == pytest.approx(clean_total, abs=5)
    assert NOTICED[name] in " ".join(result.notices) if name in NOTICED else not result.notices


@pytest.mark.parametrize("name", ["clock-24h-noon", "rule-clocktime"])
def test_a_main_that_the_clock_closes_needs_more_head(name, clean_total):
    at_dawn = {"conditions": [{"time": "01:00"}]}
    early = pl.check(INPUTS / "study.toml", set=on(name)["set"] | at_dawn)
    assert early.total == pytest.approx(pl.check(INPUTS / "study.toml", set=at_dawn).total, abs=5)
    (Path() / "none.csv").write_text("year,pipe,action,item\n")
    all_day = pl.evaluate(INPUTS / "study.toml", "none.csv", **on(name))
    assert all_day.total > clean_total + 20_000
    assert exported(all_day).least_pressure == pytest.approx(40, abs=0.001)


@pytest.mark.parametrize(
    ("name", "pipe"),
    [("cp1252-ids", "Ligação9"), ("long-id", "RAMAL_NORTE_MONTANTE.RAMAL_NORTE_JUSANTE.1")],
)
def test_ids_come_back_as_typed(name, pipe):
    pl.design(INPUTS / "study.toml", method="gradient", **on(name))
    assert pipe in set(pl.sql("SELECT pipe FROM pipe_states")["pipe"])


def test_leakage_is_solved_at_the_head_that_is_chosen(clean_total):
    result = pl.check(INPUTS / "study.toml", **on("v23-leakage"))
    assert result.total > clean_total + 1000
    assert result.years.worst_margin[0] == pytest.approx(0, abs=1e-3)


def test_an_emitter_that_feeds_water_in_is_warned_of():
    assert "emitter at J7" in " ".join(
        pl.check(INPUTS / "study.toml", **on("emitter-negative")).warnings
    )


def test_a_node_that_is_cut_off_is_named_and_has_no_pressure():
    result = pl.design(INPUTS / "study.toml", method="gradient", **on("closed-off-demand"))
    assert not result.feasible
    assert "J7 is cut off" in result.problems[0]
    pressures = pl.sql("SELECT node, pressure FROM node_states").set_index("node").pressure
    assert np.isnan(pressures["J7"])
    assert pressures.min() >= 0


def test_an_unknown_formula_is_refused_by_line():
    message = refusal(pl.check, INPUTS / "study.toml", **on("headloss-mixed"))
    assert "line 40" in message
    assert "H-W" in message


def test_a_power_pump_in_si_units_gives_its_true_head():
    network = read_network("pump.inp", (INPUTS / "power-pump-si.inp").read_bytes())
    solution = Solver(network).solve(
        Pipework.of(network, network.roughness), Loading(0, np.ones(3))
    )
    assert solution.head[1] == pytest.approx(4.52 / 9.81 / 0.030, abs=0.02)


def test_all_errors_are_listed_at_once(tmp_path):
    broken = CLEAN.replace("P3  J2  J3  450", "P3  J2  J33  -450").replace("J6  52", "J5  nan")
    message = refusal(checked, broken, tmp_path)
    for expected in (
        "line 21: there is no node 'J33'",
        "line 21: -450 must be above zero",
        "'J5' is already on line 10",
        "'nan'",
    ):
        assert expected in message


def test_an_error_that_only_epanet_finds_names_the_users_line(tmp_path):
    assert "line 36" in refusal(
        checked, CLEAN.replace("Report Timestep  1:00", "Report Timestep  soon"), tmp_path
    )


def test_leftovers_of_deleted_items_are_noticed(tmp_path, clean_total):
    leftovers = (
        "[STATUS]\nP99 Closed\n[CONTROLS]\nLINK P98 CLOSED AT TIME 0\n[RULES]\n"
        "RULE 1\nIF TANK T9 LEVEL > 1\nTHEN PIPE P1 STATUS IS CLOSED\n"
    )
    result = checked(CLEAN.replace("[END]", leftovers + "[END]"), tmp_path)
    assert result.total == pytest.approx(clean_total)
    assert len(result.notices) == 3


def test_a_network_cannot_make_epanet_write_a_file(tmp_path):
    checked(
        CLEAN.replace(
            "[END]", "[OPTIONS]\nHydraulics SAVE stolen.hyd\n[REPORT]\nFile stolen.rpt\n[END]"
        ),
        tmp_path,
    )
    assert not list(tmp_path.glob("stolen*"))


def test_millimetres_read_as_inches_are_refused(tmp_path):
    assert "inches" in refusal(checked, CLEAN.replace(" Units  LPS\n", ""), tmp_path)


def test_too_many_links_are_refused():
    pipes = "".join(f"X{i} J1 J2 1 100 100\n" for i in range(200_001))
    assert "limit of 200,000" in refusal(
        read_network, "big.inp", CLEAN.replace("[PIPES]\n", "[PIPES]\n" + pipes).encode()
    )


def test_accented_folders(tmp_path, clean_total):
    folder = shutil.copytree(INPUTS, tmp_path / "São João")
    assert (
        pl.design(folder / "study.toml", method="gradient", ledger=folder / "razão").total
        <= clean_total
    )


def test_a_locale_with_decimal_commas(tmp_path, monkeypatch, clean_total):
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        locale.setlocale(locale.LC_NUMERIC, "pt_BR.UTF-8")
    except locale.Error:
        pytest.skip("no Brazilian locale here")
    try:
        monkeypatch.setenv("LC_ALL", "pt_BR.UTF-8")
        assert checked(CLEAN + "\n", tmp_path).total == pytest.approx(clean_total)
        assert locale.setlocale(locale.LC_NUMERIC) == "pt_BR.UTF-8"
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


@pytest.mark.long
@pytest.mark.parametrize("name", ["Net1", "Net2", "Net3", "Net6", "ky4", "ky10"])
def test_init_makes_a_study_of_every_wntr_network(name):
    study = pl.init(f"wntr:{name}", name)
    assert problem_of(study.path).years == 20
    result = pl.check(study, set={"horizon.years": 1})
    assert len(result.years) == 2
    assert all(failure.limit != "convergence" for failure in result.failures)


def test_init_gives_a_study_that_plans_and_never_overwrites(tmp_path):
    shutil.copy(INPUTS / "dw-roughness.inp", tmp_path)
    assert pl.plan(pl.init("dw-roughness.inp"), effort=0).feasible
    assert "not overwritten" in refusal(pl.init, "dw-roughness.inp")


def test_wntr_models_go_in_and_come_out():
    model, _ = simulated(INPUTS / "clean.inp")
    model.get_link("P2").diameter = 0.1
    result = pl.design(INPUTS / "study.toml", network=model, method="gradient")
    assert pl.to_wntr(result).get_link("P2").diameter == pytest.approx(
        result.works.set_index("pipe").diameter_mm["P2"] / 1000
    )


@pytest.mark.parametrize("formula", ["H-W", "D-W", "C-M"])
@pytest.mark.parametrize("demand", [0.003, 0.02, 1.0])
def test_head_loss_is_epanets(formula, demand):
    network = read_network(
        "n.inp",
        (INPUTS / ("clean.inp" if formula == "H-W" else "dw-roughness.inp"))
        .read_bytes()
        .replace(b"D-W", formula.encode()),
    )
    solution = Solver(network).solve(
        Pipework.of(network, network.roughness), Loading(0, np.full(8, demand))
    )
    ours = (
        HeadLoss(formula, network.viscosity).per_metre(
            solution.flow, network.diameter_mm, network.roughness
        )
        * network.length
    )
    assert ours == pytest.approx(
        np.abs(solution.head[network.start] - solution.head[network.end]), rel=1e-4, abs=1e-8
    )


@pytest.mark.parametrize("name", ["Net3", "ky10"])
def test_sensitivities_match_solving_again_with_pumps_and_valves(name):
    network = read_network(name, packaged_network(name, ""))
    solver, pipework, loading = (
        Solver(network),
        Pipework.of(network, network.roughness),
        Loading(0, np.ones(len(network.node_ids))),
    )
    before = solver.solve(pipework, loading, cold=True)
    drop = (before.head[network.start] - before.head[network.end]) * (
        network.is_pipe & ~before.closed
    )
    pipes = np.argsort(-np.abs(drop))[:5]
    foreseen = Sensitivity(network, before, link_slopes(network, before, 1.852)).heads(pipes) @ (
        0.01 * drop[pipes]
    )
    pipework.length_factor[pipes] = 1.01
    found = solver.solve(pipework, loading, cold=True).head - before.head
    assert np.quantile(np.abs(found - foreseen), 0.98) < 0.05 * np.abs(found).max()
