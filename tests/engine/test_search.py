"""What the search must reach: the limits themselves, small optima, looped towns, and its time."""

import numpy as np
import pytest
from helpers import QUICK, case, problem_of, random_study, space_of

import pipeledger as pl
from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.evaluation.requirements.paths import Paths
from pipeledger.engine.runs.conclusion import conclude
from pipeledger.engine.runs.pacing import Pacer, _Guess
from pipeledger.engine.runs.verdict import judged_years
from pipeledger.engine.runtime.clock import Clock, Progress, TimeLimit
from pipeledger.engine.search.core.method import Task
from pipeledger.engine.search.core.steps import result_of
from pipeledger.engine.search.sizing.attempts import CostedChoice
from pipeledger.engine.search.sizing.growth import Grower, can_grow
from pipeledger.engine.search.sizing.layout import Layouts
from pipeledger.engine.search.sizing.layout_neighbours import LayoutNeighbours
from pipeledger.store.events import StateSolved


def least_margin(run):
    nodes = pl.replay(run).nodes
    return (nodes.pressure - nodes.min_pressure).min()


def _with_demand_times(study, factor):
    text = study.with_name("network.inp").read_text()
    return text.replace("[END]", f"Demand Multiplier {factor}\n[END]")


@pytest.mark.parametrize("name", ["modena", "balerma"])
def test_the_records_do_not_lean_on_the_tolerance(name):
    run = pl.design(case(name), effort=0.02)
    assert run.feasible
    assert least_margin(run) >= 0


@pytest.mark.long
@pytest.mark.parametrize("method", ["search", "gradient", "granados", "nlp", "lp"])
def test_a_design_that_is_half_a_millimetre_short_is_not_taken(method):
    study = case("two-loop")
    first = pl.design(study, method=method, **QUICK)
    higher = {"limits.min_pressure": 30 + least_margin(first) + 0.0005}
    assert pl.replay(first, set=higher).feasible
    for split in (False, True):
        assert least_margin(pl.design(study, method=method, split=split, set=higher, **QUICK)) >= 0


def test_a_work_that_is_there_for_half_a_millimetre_says_so(village):
    today = {"horizon.years": 0}
    spare = pl.check(village, set=today).years.worst_pressure[0] - 32
    run = pl.design(village, set=today | {"limits.min_pressure": 32 + spare + 0.0005}, **QUICK)
    assert "falls 0.0005 m short" in pl.why(run, run.works.asset[0]).text


@pytest.mark.long
@pytest.mark.parametrize("method", ["granados", "nlp", "lp"])
@pytest.mark.parametrize("name", ["two-loop", "grande-setor", "setor-secundario"])
def test_split_pipes_never_cost_more_than_whole_ones(name, method):
    whole, split = (pl.design(case(name), method=method, split=one) for one in (False, True))
    assert split.feasible
    assert split.total <= whole.total * (1 + 1e-9)


@pytest.mark.parametrize("method", ["gradient", "granados", "nlp", "lp"])
def test_split_lengths_that_just_meet_a_gravity_limit_are_kept(tmp_path, method):
    study = random_study(tmp_path / "town", 4, loops=0, role="new")
    network = study.with_name("network.inp")
    network.write_text(network.read_text().replace(" 3\n", " 0\n"))  # no fittings
    whole, split = (pl.design(study, method=method, split=one) for one in (False, True))
    assert split.total < whole.total
    assert least_margin(split) >= 0


@pytest.mark.long
def test_a_small_plan_leaves_a_dearer_route_that_it_starts_on(village):
    assert pl.plan(village, scenario="new-estate", seed=3).total == pytest.approx(115_392, abs=1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"limits.max_velocity": 1.2},
        {"conditions": [{"name": "peak"}, {"name": "fire", "extra_demand": {"N20": 30}}]},
        {"source": {"reservoir": "N0", "suction_head": 20, "head_cost": 9000}},
    ],
)
def test_a_grown_design_holds_and_is_near_the_searchs(tmp_path, changes):
    study = random_study(tmp_path / "town", 5, nodes=20, loops=8, role="new", darcy=True)
    study.with_name("network.inp").write_text(_with_demand_times(study, 0.6))
    space = space_of(study, **changes)
    space.active = {0: list(range(len(space.problem.cases(0))))}
    assert can_grow(space)
    grown = Grower(space).grown(300, 0.0, np.random.default_rng(0), Clock())
    assert not grown.shortfall
    assert grown.total < 1.05 * pl.design(study, set=changes, effort=0.1).total


def test_a_network_with_many_loops_is_grown(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeledger.engine.runtime.effort.relaxation_share", lambda *_: 0.0)
    study = random_study(tmp_path / "town", 5, nodes=60, loops=30, role="new")
    study.with_name("network.inp").write_text(_with_demand_times(study, 0.25))
    run = pl.design(study, effort=0.05)
    assert run.feasible
    assert pl.sql("SELECT note FROM steps").note.str.contains("grown afresh").any()
    assert run.total <= pl.design(study, method="gradient").total


def test_time_to_spare_is_searched_and_never_costs():
    def attempts(**options):
        done = [0]

        def watch(_run, stage, count, _total):
            done.append(count * (stage == "Searching"))

        return pl.design(case("two-loop"), effort=0.03, progress=watch, **options).total, max(done)

    total, count = attempts()
    total_with_time, count_with_time = attempts(time_limit=3600)
    assert count_with_time > 10 * count
    assert total_with_time <= total


def test_the_cutoff_moves_once_the_evidence_is_timed(monkeypatch):
    problem = problem_of(case("two-loop"))
    monkeypatch.setattr(Pacer, "_guessed_seconds", lambda *_: _Guess(0, 2000, 0))
    limit = TimeLimit.of(10_000, spent=4500)
    evaluator = Evaluator(problem)
    pacer = Pacer(Task(problem, time_limit=limit), evaluator)
    clock = pacer.task.time_limit.clock()
    half = clock.share(0.5)
    assert clock.end == pytest.approx(limit.deadline - 2000, abs=1)

    works = [evaluator.options.work(pipe, 5, 0) for pipe in range(8)]
    result_of(pacer.paced((item for item in [Progress("Searching")]), lambda: works))
    assert clock.end > limit.deadline - 1000
    assert half.remaining == pytest.approx(clock.remaining / 2, abs=1)
    assert pacer.task.until(half).time_limit.clock().end == half.end


def test_layouts_next_to_a_known_one_keep_the_paths_and_differ_by_two_pipes_at_most():
    study = case("morgan-goulter", "layout")
    space = space_of(study)
    neighbours = LayoutNeighbours(Layouts(space), np.random.default_rng(0))
    origin, keeps_layout = neighbours.next_start(1, space.cheapest())
    assert not keeps_layout
    sparse = origin
    for decision in range(len(origin)):
        fewer = Layouts(space).without(sparse, decision)
        sparse = sparse if fewer is None else fewer
    neighbours.note(1, CostedChoice(1.0, sparse))

    starts = [neighbours.next_start(attempt, origin) for attempt in range(2, 14)]
    assert len({space.laid(start.choice).tobytes() for start in starts}) == len(starts)
    for choice, keeps_layout in starts:
        assert keeps_layout
        assert 1 <= (space.laid(choice) != space.laid(sparse)).sum() <= 2
        assert not Paths(space.problem).lacking(space.pipework(choice, 0).absent)


def test_a_limit_that_is_too_short_for_the_final_check_is_told_of():
    problem = problem_of(case("two-loop"))
    works = [Evaluator(problem).options.work(pipe, 5, 0) for pipe in range(8)]

    def warnings(seconds, spent):
        limit = TimeLimit.of(seconds, spent=spent)
        *_, finished = conclude(Evaluator(problem), works, explain=False, time_limit=limit)
        return [warning for warning in finished.warnings if "time limit" in warning]

    assert warnings(1000, spent=1050) == []
    [warning] = warnings(1000, spent=1200)
    assert warning.startswith("The time limit of 1000 s was too short, and was overrun by 20")
    assert "Allow 14" in warning


def test_years_that_are_checked_on_all_cores_are_recorded_as_on_one(monkeypatch):
    town = pl.init("example:town", "town").path
    problem = problem_of(town, **{"horizon.years": 5, "demand.growth": 0.2})

    def recorded():
        years = list(judged_years(Evaluator(problem), []))
        pressures = [
            event.series["pressure"].tolist()
            for year in years
            for event in year.events
            if isinstance(event, StateSolved)
        ]
        return [(year.outcome, year.doubts) for year in years], np.nan_to_num(pressures).tolist()

    alone = recorded()
    assert any(outcome.failures for outcome, _ in alone[0])
    monkeypatch.setenv("PIPELEDGER_CORES", "2")
    monkeypatch.setattr("pipeledger.engine.runs.verdict.SECONDS_WORTH_SHARING", 0)
    assert recorded() == alone
