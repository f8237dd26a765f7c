"""What can be mended is never given up."""

import pytest
from helpers import case, space_of

from pipeledger.engine.runtime import run_effort
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.reach import within_reach

# With the widest pipes, water rushes from the high source through the hill to the low source.
TWO_SOURCES = """
[JUNCTIONS]
HILL 70 20
END 10 20
[RESERVOIRS]
HIGH 100
LOW 50
[PIPES]
UPPER HIGH HILL 1000 100 130
LOWER HILL LOW 1000 100 130
SPUR LOW END 100 100 130
[OPTIONS]
Units LPS
"""
STUDY = """
network = "net.inp"
catalog = "catalog.csv"
pipes.role = "new"
limits.min_pressure = 20
"""


@pytest.fixture
def given_up(tmp_path, monkeypatch):
    """With no greedy search, as on a network too large for one to get far."""
    monkeypatch.setattr(run_effort, "chase_steps", lambda _: 0)
    (tmp_path / "net.inp").write_text(TWO_SOURCES)
    sizes = "".join(f"D{size},{size},130,{size}\n" for size in (50, 100, 200, 300))
    (tmp_path / "catalog.csv").write_text(f"name,diameter_mm,roughness,cost_per_m\n{sizes}")
    study = tmp_path / "study.toml"
    study.write_text(STUDY)

    def places(**limits):
        problem = within_reach(space_of(study, limits=limits), Clock())
        easings = problem.recipe.given_up.values()
        return {place for easing in easings for of_limit in easing.values() for place in of_limit}

    return places


def test_a_node_that_a_narrower_pipe_would_lift_stays_in_play(given_up):
    assert given_up(min_pressure=20) == set()
    assert given_up(min_pressure=35) == {"HILL"}


def test_a_pipe_that_runs_too_fast_is_given_up_only_if_its_water_has_no_other_way(given_up):
    assert given_up(min_pressure=0, max_velocity=2) == set()
    assert given_up(min_pressure=0, max_velocity=0.2) == {"SPUR"}


@pytest.mark.parametrize("name", ["hanoi", "pescara", "modena", "balerma", "new-york"])
def test_nothing_is_given_up_where_a_design_is_known_to_hold(name):
    assert not within_reach(space_of(case(name)), Clock()).recipe.given_up
