import itertools
import pickle
import shutil

import highspy
import numpy as np
import pytest
from helpers import (
    DATA,
    GROWING,
    QUICK,
    assert_export_gives_record,
    beside,
    case,
    extended,
    problem_of,
    random_study,
    refusal,
    space_of,
)
from plain_epanet import exported

import pipeledger as pl
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.requirements.paths import Paths
from pipeledger.engine.runtime import effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.core.method import METHODS, SearchSettings, Task
from pipeledger.engine.search.core.programs import Program, SolverError
from pipeledger.engine.search.core.steps import result_of

FAULTS = DATA / "faults"


@pytest.mark.parametrize(
    ("name", "steps", "whole", "split"),
    [
        ("two-loop", 46, 441_000, 435_725),
        ("bessa", 39, 127_574_470, 126_049_944),
        ("apucarana", 6, 918_455.91, 911_020),
        ("grande-setor", 36, 4_567_641, 4_567_640),
    ],
)
def test_gradient_repeats_the_published_steps(name, steps, whole, split):
    result = pl.design(case(name), method="gradient")
    assert (result.feasible, result.steps, result.total) == (
        True,
        steps,
        pytest.approx(whole, abs=1),
    )
    assert pl.design(case(name), method="gradient", split=True).total == pytest.approx(
        split, rel=1e-4
    )


def test_a_step_records_its_node_gradient_and_runners_up():
    pl.design(case("two-loop"), method="gradient")
    last = pl.sql("SELECT * FROM steps ORDER BY step DESC LIMIT 1").iloc[0]
    ranked = pl.sql("SELECT * FROM candidates WHERE step = 46 ORDER BY rank")
    assert last.pressure_before < 30 <= last.pressure_after
    assert last.gradient == pytest.approx(
        last.cost / (last.pressure_after - last.pressure_before), rel=1e-3
    )
    assert list(ranked.chosen) == [True] + [False] * (len(ranked) - 1)
    assert ranked.gradient.is_monotonic_increasing


def test_screening_finds_what_trying_every_pipe_does():
    screened, tried = (
        pl.design(case("paranoa"), method="gradient", screening=fast).total
        for fast in (True, False)
    )
    assert tried == pytest.approx(40_439_882)
    assert screened <= 1.01 * tried


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "split", "reached"),
    [
        ("bessa", False, 125_763_970),
        ("bessa", True, 124_883_410),
        ("apucarana", False, 898_557),
        ("setor-secundario", False, 594_110),
        ("grande-setor", False, 4_544_719),
        ("two-loop-rehab", False, 1_153_553),
        ("two-loop-rehab", True, 1_142_959),
        ("two-reservoir", False, 1_750_104),
        ("new-york", False, 38_643_817),
    ],
)
def test_search_reaches_the_best_known(name, split, reached):
    result = pl.design(case(name), split=split, effort=0.25)
    assert result.feasible
    assert result.total <= reached
    assert_export_gives_record(result)


@pytest.mark.long
def test_search_gives_one_design_for_a_seed_on_any_number_of_cores(monkeypatch):
    alone = pl.design(case("morgan-goulter"), seed=3, effort=0.35)
    monkeypatch.setenv("PIPELEDGER_CORES", "2")
    assert pl.design(case("morgan-goulter"), seed=3, effort=0.35).works.equals(alone.works)


@pytest.mark.parametrize(("split", "exact"), [(False, 3_075_998), (True, 3_022_730)])
def test_a_tree_is_proven_optimal(split, exact):
    result = pl.design(case("nilo-coelho"), split=split)
    assert (result.proven_optimal, result.total) == (True, pytest.approx(exact, rel=2e-6))


@pytest.mark.parametrize(("seed", "loops"), [(0, 0), (1, 0), (2, 1), (3, 1)])
def test_search_matches_enumeration(tmp_path, seed, loops):
    study = random_study(tmp_path, seed, loops=loops, nodes=4, role="new")
    limits = {"limits.min_pressure": 38, "limits.max_velocity": 1.4}
    space = space_of(study, **limits)
    trials = (
        space.assess(np.array(choice))
        for choice in itertools.product(range(1, 6), repeat=4 + loops)
    )
    result = pl.design(study, set=limits, **QUICK)
    assert result.total == pytest.approx(
        min(trial.total for trial in trials if not trial.shortfall)
    )
    assert result.proven_optimal == (not loops)


def test_a_parallel_main_relieves_the_old_pipes_fittings():
    folder = FAULTS / "proven-optimal-minor-loss"
    cheaper = pl.evaluate(folder / "study.toml", folder / "cheaper.csv")
    result = pl.design(folder / "study.toml")
    assert (cheaper.feasible, cheaper.total) == (True, 13_500)
    assert (result.proven_optimal, result.total) == (True, 13_500)


def tree_with_fittings(folder, seed, darcy=False, study=""):
    """A random tree of three old pipes, each with a large minor loss."""
    path = random_study(folder, seed, darcy=darcy, loops=0, nodes=3, study=study)
    rng = np.random.default_rng(seed)
    network = folder / "network.inp"
    lines = network.read_text().splitlines()
    for i, line in enumerate(lines):
        if line.startswith("P"):
            lines[i] = f"{line.rsplit(maxsplit=1)[0]} {rng.uniform(10, 150):.1f}"
    network.write_text("\n".join(lines))
    return path


def whole_space(study, settings):
    space = space_of(study, **settings)
    space.active = {t: list(range(len(space.problem.cases(t)))) for t in space.years}
    return space


@pytest.mark.parametrize("darcy", [False, True])
@pytest.mark.parametrize("demand_factor", [0.03, 0.1, 3])
def test_each_options_loss_is_what_epanet_finds(tmp_path, darcy, demand_factor):
    study = tree_with_fittings(tmp_path, 0, darcy)
    space = whole_space(study, {"conditions": [{"demand_factor": demand_factor}]})
    network = space.network
    for option in np.flatnonzero(space.allowed.all(axis=0)):
        state = space.assess(np.full(3, option), cold=True).states[0]
        loss, _, velocity = space.losses(0, state.solution.flow, np.arange(3))
        drop = state.solution.head[network.start] - state.solution.head[network.end]
        assert loss[:, option] == pytest.approx(drop, rel=2e-5, abs=1e-7)
        assert velocity[:, option] == pytest.approx(state.velocity, rel=1e-3)


FIRES = [{"name": "peak"}, {"each_hydrant": "all", "hydrant_flow": 8, "min_pressure": 33}]
PUMPED = {"reservoir": "N0", "suction_head": 30, "head_cost": 9_000}
TREE_STUDIES = {
    "pressure": {},
    "link limits": {"limits.max_velocity": 0.7, "limits.max_unit_headloss": 6},
    "fires": {"conditions": FIRES},
    "ageing": {},
    "budget": {"source": PUMPED, "horizon.budget": 45_000},
}


@pytest.mark.parametrize("kind", TREE_STUDIES)
@pytest.mark.parametrize("seed", range(4))
def test_a_proof_agrees_with_enumeration(tmp_path, seed, kind):
    horizon = GROWING.replace("years = 8", "years = 2") if kind == "ageing" else ""
    study = tree_with_fittings(tmp_path, seed, darcy=seed % 2 == 1, study=horizon)
    settings = {"limits.min_pressure": 41, "pipes.actions": ["line", "parallel"]}
    settings |= TREE_STUDIES[kind]
    space = whole_space(study, settings)
    choices = itertools.product(*(np.flatnonzero(allowed) for allowed in space.allowed))
    trials = (space.assess(np.array(choice)) for choice in choices)
    least = min(trial.total for trial in trials if not trial.shortfall)
    result = pl.design(study, set=settings, **QUICK)
    assert least > 0
    assert (result.proven_optimal, result.total) == (True, pytest.approx(least))


@pytest.fixture
def one_pipe(tmp_path):
    folder = shutil.copytree(FAULTS / "proven-optimal-minor-loss", tmp_path / "one-pipe")
    return folder / "study.toml"


def test_a_slight_shortfall_is_not_bought_with_its_penalty(one_pipe):
    pressure = pl.replay(pl.design(one_pipe)).nodes.set_index("node").pressure["J1"]
    result = pl.design(one_pipe, set={"limits.min_pressure": pressure + 0.005})
    assert (result.proven_optimal, result.total) == (True, 21_000)


def test_a_split_pipe_with_fittings_is_not_proven(one_pipe):
    result = pl.design(one_pipe, split=True, set={"pipes.actions": ["replace"]}, **QUICK)
    assert (result.feasible, result.proven_optimal) == (True, False)


def test_works_after_the_budgets_year_are_not_proven(one_pipe):
    source = {"reservoir": "R1", "suction_head": 60, "head_cost": 9_000}
    settings = {"source": source, "horizon.years": 2, "horizon.budget": 15_000}
    assert pl.design(one_pipe, set=settings).proven_optimal
    assert not pl.design(one_pipe, set=settings | {"horizon.lead_time": 1}, **QUICK).proven_optimal


def test_a_program_that_runs_out_of_nodes_proves_nothing(monkeypatch):
    monkeypatch.setattr(effort, "tree_node_limit", lambda _: 0)
    result = pl.design(case("nilo-coelho"), effort=0.02)
    assert (result.feasible, result.proven_optimal) == (True, False)


@pytest.mark.parametrize("method", ["gradient", "search", "lp"])
def test_groups_cost_factors_and_fixed_pipes(village, method):
    def works_with(group):
        # With P2 fixed, the extra water has to go through P4 and P5.
        rows = ["P1,fixed,,", "P2,fixed,,", f"P4,,{group},2", f"P5,,{group},2"]
        table = beside(village, "pipes.csv", "\n".join(["id,role,group,cost_factor", *rows]))
        settings = {"pipes.table": table, "pipes.actions": ["replace"], "limits.min_pressure": 35}
        result = pl.design(village, method=method, set=settings, **QUICK)
        assert result.feasible
        return result.works.set_index("pipe")

    apart = works_with(group="")
    works = works_with(group="south")
    assert apart.item["P4"] != apart.item["P5"]
    assert works.item["P4"] == works.item["P5"]
    assert not {"P1", "P2"} & set(works.index)
    prices = {"DN75": 58, "DN100": 70, "DN150": 96, "DN200": 131, "DN250": 178, "DN300": 228}
    for pipe, work in works.iterrows():
        cost_factor = 2 if pipe in ("P4", "P5") else 1
        assert work.cost == pytest.approx(prices[work["item"]] * work.length_m * cost_factor)


@pytest.mark.long
@pytest.mark.parametrize("method", ["gradient", "search", "lp"])
def test_one_condition_stands_for_many(village, method):
    extended(
        village,
        '[[conditions]]\nname = "peak"\n'
        '[[conditions]]\nname = "fire"\neach_hydrant = "all"\n'
        "hydrant_flow = 15\nmin_pressure = 20\n"
        '[[conditions]]\nname = "outage"\neach_closed = ["P2", "P4"]\n'
        "demand_factor = 0.7\nmin_pressure = 15",
    )
    result = pl.design(village, method=method, **QUICK)
    assert result.feasible
    assert result.total > pl.design(village, method=method, set={"conditions": []}, **QUICK).total
    for node in range(2, 8):
        assert pl.evaluate(
            village,
            result.works,
            set={"conditions": [{"extra_demand": {f"J{node}": 15}, "min_pressure": 20}]},
        ).feasible
    fires = pl.sql(
        "SELECT max(condition) FROM node_states "
        "WHERE year = 2047 AND condition LIKE 'fire%' AND run = ?",
        [result.run],
    )
    assert_export_gives_record(result, condition=fires.iloc[0, 0])


def test_only_the_cases_that_bind_enter_the_optimisation(village):
    problem = problem_of(
        village, conditions=[{"each_hydrant": "all", "hydrant_flow": 15, "min_pressure": 20}]
    )
    space = DesignSpace(Evaluator(problem))
    assert space.activate(space.assess(space.cheapest()))
    assert sum(map(len, space.active.values())) < len(problem.cases(0))


@pytest.mark.long
@pytest.mark.parametrize("method", ["gradient", "search", "granados", "nlp", "lp"])
def test_limits_on_links_and_pressure_classes(tmp_path, method):
    study = random_study(tmp_path, 5, role="new", darcy=True)
    rows = (
        f"D{size}-{rating},{size},0.02,{size * rating / 100},{rating}"
        for size in (100, 150, 200, 250, 300, 400)
        for rating in (46, 60)
    )
    (tmp_path / "catalog.csv").write_text(
        "\n".join(["name,diameter_mm,roughness,cost_per_m,pressure_class", *rows])
    )
    result = pl.design(
        study,
        method=method,
        set={"limits.max_velocity": 1.0, "limits.max_unit_headloss": 6, "pipes.actions": []},
        **QUICK,
    )
    assert result.feasible
    assert pl.sql("SELECT max(velocity) FROM pipe_states").iloc[0, 0] <= 1.001
    weak = pl.sql(
        "SELECT max(pressure) FROM works JOIN pipes USING (pipe) JOIN "
        "node_states ON node IN (from_node, to_node) WHERE item LIKE '%-46'"
    )
    assert weak.iloc[0, 0] <= 46.001


@pytest.mark.parametrize("method", ["gradient", "search"])
def test_networks_with_pumps_valves_and_tanks(method):
    study = pl.init("wntr:Net3", "net3")
    asked = {"limits.min_pressure": 26, "horizon.years": 4, "demand.growth": 0.025}
    asked["conditions"] = [{"hours": 24}]
    result = pl.design(study, method=method, set=asked, effort=0.01)
    assert result.feasible
    assert result.total > 0
    assert_export_gives_record(pl.replay(result, set={"conditions": [{}]}))
    run = exported(result)
    assert run.least_pressure == pytest.approx(result.years.worst_pressure.iloc[-1], abs=0.001)
    assert run.least_spare_depth() > 0


@pytest.mark.parametrize("method", ["gradient", "search", "granados", "nlp", "lp"])
def test_what_cannot_be_met_ends_with_node_and_cause(method):
    result = pl.design(case("two-loop"), method=method, set={"limits.min_pressure": 47}, **QUICK)
    assert not result.feasible
    assert "n6 falls" in result.problems[0]
    assert result.years.worst_pressure[0] > 30
    assert "No pipe can serve n6" in result.warnings[0]
    assert len(result.works) == 8


@pytest.mark.parametrize("name", METHODS.names())
def test_a_method_returns_its_plan_and_changes_nothing_that_it_was_given(name):
    task = Task(problem_of(case("two-loop")), SearchSettings(effort=0.05))

    def contents():
        problem = task.problem
        arrays = (vars(problem.assets), problem.network.diameter_mm, problem.future.budgets)
        return pickle.dumps((task, arrays, vars(problem.pipework((), 0))))

    before = contents()
    first = result_of(METHODS[name].run(task))
    assert contents() == before
    assert result_of(METHODS[name].run(task)) == first
    assert Evaluator(task.problem).evaluate(first.works).feasible


def test_stopping_keeps_the_best_so_far():
    result = pl.design(
        case("morgan-goulter"), effort=100, progress=lambda _run, stage, *_: stage == "Searching"
    )
    assert (result.feasible, result.stopped) == (True, "cancelled")
    assert pl.sql("SELECT count(*) FROM evidence").iloc[0, 0] == len(result.works)
    assert pl.design(case("morgan-goulter"), effort=100, time_limit=2).stopped == "time limit"


def test_granados_follows_the_published_curve():
    result = pl.design(case("nilo-coelho"), method="granados", split=True)
    curve = pl.sql("SELECT * FROM curve ORDER BY step")
    first = pl.sql("SELECT * FROM candidates WHERE chosen ORDER BY step LIMIT 1").iloc[0]
    assert result.total <= 3_023_309
    assert (curve["head"].iloc[0], curve.lift.iloc[-1]) == pytest.approx((525, 56.8), abs=0.1)
    assert (first["pipe"], first.gradient) == ("35", pytest.approx(1044, rel=0.005))
    assert curve.investment.is_monotonic_increasing
    middle = curve.iloc[len(curve) // 2]
    assert pl.replay(result, step=int(middle.step)).source_head == pytest.approx(
        middle["head"], abs=0.01
    )


@pytest.mark.parametrize("split", [True, False])
def test_a_budget_picks_its_point_on_the_curve(split):
    study, asked = case("nilo-coelho"), {"split": split, "set": {"horizon.budget": 800_000}}
    result = pl.design(study, method="granados", **asked)
    assert result.feasible
    assert result.capital <= 800_000
    curve = pl.sql("SELECT lift FROM steps WHERE kind = 'curve' ORDER BY step")
    assert curve.lift.iloc[-1] == pytest.approx(60.7, abs=0.1)
    assert result.total <= 1.01 * pl.design(study, **asked).total
    assert not split or result.years.lift[0] == pytest.approx(60.7, abs=0.1)


@pytest.mark.parametrize(
    ("method", "name", "split", "most"),
    [
        ("granados", "two-loop-rehab", True, 1_142_958),
        ("nlp", "grande-setor", False, 5_472_580),
        ("nlp", "setor-secundario", False, 629_613),
        ("nlp", "bessa", True, 125_000_000),
        ("lp", "morgan-goulter", True, 1.05 * 2_478_094),
    ],
)
def test_the_classical_methods_reach_their_published_results(method, name, split, most):
    result = pl.design(case(name), method=method, split=split)
    assert result.feasible
    assert result.total <= most
    assert set(pl.sql("SELECT method FROM steps").method) == {method}
    assert split or result.works["pipe"].is_unique


def test_nlp_records_each_stage():
    result = pl.design(case("bessa"), method="nlp")
    assert list(pl.sql("SELECT kind FROM steps ORDER BY step").kind[:3]) == [
        "fit",
        "continuous",
        "round",
    ]
    assert pl.replay(result, step=2).feasible


def test_lp_weights_are_shares_of_the_critical_nodes_water():
    pl.design(case("two-loop"), method="lp")
    weights = pl.sql("SELECT pipe, weight FROM candidates WHERE step = 1").set_index("pipe").weight
    assert weights["t1"] == pytest.approx(1)
    assert weights["t2"] + weights["t3"] == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("method", ["lp", "search"])
def test_layout_omits_pipes_and_keeps_the_paths(method):
    study = case("morgan-goulter", "layout")
    result, problem = pl.design(study, method=method, effort=0.01), problem_of(study)
    omitted = list(result.works[result.works.action == "omit"]["pipe"])
    assert result.feasible
    assert result.total < 2_150_000
    assert not Paths(problem).lacking(np.isin(problem.network.link_ids, omitted))
    assert "keeps 2 paths" in pl.why(result, omitted[0]).text


@pytest.mark.parametrize(
    ("method", "name", "study"),
    [
        ("granados", "morgan-goulter", "study"),
        ("nlp", "two-loop-rehab", "study"),
        ("gradient", "morgan-goulter", "layout"),
    ],
)
def test_a_method_that_does_not_suit_names_one_that_does(method, name, study, ledger):
    assert "search" in refusal(pl.design, case(name, study), method=method)
    assert not ledger.exists()


def users_own_highs_solves(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addConstr(highs.addVariable(0, 1) >= 0.5)
    highs.run()
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


def test_lp_and_the_users_own_highs_do_not_disturb_each_other():
    highspy.Highs.resetGlobalScheduler(True)
    assert users_own_highs_solves(threads=2)
    assert pl.design(FAULTS / "highs-threads" / "study.toml", method="lp").total == 219_500
    assert users_own_highs_solves(threads=2)


def test_a_failure_of_highs_is_never_silent(monkeypatch):
    study = FAULTS / "highs-threads" / "study.toml"
    monkeypatch.setattr(highspy.Highs, "run", lambda _: highspy.HighsStatus.kError)
    assert "HiGHS failed" in refusal(pl.design, study, method="lp")
    with pytest.warns(RuntimeWarning, match="HiGHS failed"):
        assert pl.design(study, **QUICK).feasible


def test_only_an_infeasible_program_has_no_answer():
    def program_for(coefficient):
        """coefficient × x ≥ 2, with x between 0 and 1."""
        program = Program()
        x = program.columns(np.ones(1), 0.0, 1.0)
        program.put(program.rows(np.array([2.0]), np.inf), x, coefficient)
        return program

    assert program_for(4.0).solve(Clock()).values == pytest.approx([0.5])
    assert program_for(1.0).solve(Clock()) is None
    with pytest.raises(SolverError):
        program_for(np.inf).solve(Clock())
    with pytest.raises(ValueError, match="mip_max_nodes"):
        program_for(4.0).solve_or_warn(Clock(), mip_max_nodes=-1)
