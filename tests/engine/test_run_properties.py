"""For random operated networks, each verdict is that of plain EPANET on the exported file."""

import numpy as np
import pytest
from equipped_towns import EQUIPMENT, PEAK_HOURS
from plain_epanet import exported

import pipeledger as pl

FIRST, LAST = 2030, 2034
LEAST_PRESSURE = 20
# Nearer to a limit than this, rounding may decide either way.
TOO_CLOSE_M = 0.005
CATALOG = "name,diameter_mm,roughness,cost_per_m\n" + "".join(
    f"D{size},{size},140,{size * 0.6}\n" for size in (100, 150, 200, 250, 300)
)


def pump_switching(rng, length):
    low, high = rng.uniform(1, 2) * length, rng.uniform(3.5, 4.8) * length
    stop, start = int(rng.integers(7, 11)), int(rng.integers(1, 6))
    ways = [
        f"[CONTROLS]\nLINK U OPEN IF NODE T BELOW {low}\nLINK U CLOSED IF NODE T ABOVE {high}",
        f"[CONTROLS]\nLINK U CLOSED AT CLOCKTIME {stop} AM\nLINK U OPEN AT CLOCKTIME {start} PM",
        f"[CONTROLS]\nLINK U CLOSED AT TIME {stop}\nLINK U 0.95 AT TIME {12 + start}",
        f"[RULES]\nRULE 1\nIF TANK T LEVEL BELOW {low}\nTHEN PUMP U STATUS IS OPEN\n"
        f"RULE 2\nIF TANK T LEVEL ABOVE {high}\nAND SYSTEM TIME >= {stop}\n"
        "THEN PUMP U STATUS IS CLOSED",
    ]
    return ways[rng.integers(len(ways))]


def operated_network(rng):
    """A pump feeds a looped town with a tank, a well, and a lower zone behind a valve."""
    is_us = rng.random() < 0.3
    flow, length, bore, head = (15.85, 3.281, 1 / 25.4, 1.422) if is_us else (1, 1, 1, 1)
    demands = rng.uniform(1, 5, 8)
    junctions = [
        f"N{i} {rng.uniform(0, 14) * length} {demand * flow} {rng.choice(['day', 'day', 'night'])}"
        for i, demand in enumerate(demands)
    ]
    junctions += ["OUT 0 0", "UP 0 0", "DOWN 0 0", f"LOW 0 {2 * flow} day"]
    junctions.append(f"WELL 0 {-rng.uniform(0, 3) * flow}")
    ends = [(f"N{rng.integers(max(i - 2, 0), i)}", f"N{i}") for i in range(1, 8)]
    ends += [
        ("N0", "N4"),
        ("OUT", "N0"),
        ("T", "N6"),
        ("WELL", "N3"),
        ("N7", "UP"),
        ("DOWN", "LOW"),
    ]
    bores = rng.choice([100, 150, 200, 200], len(ends)) * bore
    pipes = [
        f"P{i} {a} {b} {rng.uniform(200, 900) * length} {bores[i]} 110"
        for i, (a, b) in enumerate(ends)
    ]
    valve = rng.choice([f"PRV {35 * head}", f"FCV {rng.uniform(3, 5) * flow}", "TCV 20"])
    return "\n".join(
        [
            "[JUNCTIONS]",
            *junctions,
            "[RESERVOIRS]\nR 0",
            "[TANKS]",
            f"T {45 * length} {3 * length} 0 {5 * length} {rng.uniform(10, 18) * length} 0",
            "[PIPES]",
            *pipes,
            f"[PUMPS]\nU R OUT HEAD c\n[CURVES]\nc {demands.sum() * 1.5 * flow} {58 * length}",
            f"[VALVES]\nV UP DOWN {100 * bore} {valve}",
            "[PATTERNS]\nday 0.4 0.7 1.5 1.1 1.4 0.8\nnight 1.5 1 0 0 0.5 1.2",
            pump_switching(rng, length),
            "[TIMES]\nDuration 24\nPattern Timestep 4",
            f"Start ClockTime {rng.choice([12, 3])} AM",
            f"[OPTIONS]\nUnits {'GPM' if is_us else 'LPS'}\nUnbalanced Continue 10",
            rng.choice(["", f"Demand Model PDA\nRequired Pressure {30 * head}"]),
        ]
    )


def random_conditions(rng):
    run = {
        "name": "run",
        "hours": int(rng.choice([24, 60])),
        "tank_reserve": float(rng.choice([0, 0.1])),
    }
    incidents = [
        {"extra_demand": {"N2": 8}, "hours": 2},
        {"extra_demand": {"N5": 6}},
        {"power_cut": True, "hours": 3},
        {"closed": ["P7"], "hours": 5},
    ]
    incident = incidents[rng.integers(len(incidents))] | {"name": "incident", "during": "run"}
    if rng.random() < 0.7:
        incident["time"] = f"{rng.integers(24)}:{rng.choice(['00', '30'])}"
    return [[], [run], [run, incident], [run, incident]][rng.integers(4)]


def random_study(folder, seed):
    rng = np.random.default_rng(seed)
    (folder / "net.inp").write_text(operated_network(rng))
    (folder / "catalog.csv").write_text(CATALOG)
    (folder / "study.toml").write_text(
        'network = "net.inp"\ncatalog = "catalog.csv"\n'
        '[pipes]\nactions = ["replace", "parallel"]\n'
        f"[limits]\nmin_pressure = {LEAST_PRESSURE}\n[demand]\ngrowth = 0.07\n"
        f"[horizon]\nstart_year = {FIRST}\nyears = {LAST - FIRST}\ninterest_rate = 0.06\n"
        "[ageing.default]\ngrowth_mm_per_year = 0.1\n"
    )
    return folder / "study.toml", random_conditions(rng)


def verdicts(result, conditions):
    """Ours and EPANET's, for each year and condition in which it is not too close to call."""
    for year in range(FIRST, LAST + 1):
        for condition in conditions or [{"name": "ordinary run"}]:
            name = condition["name"]
            run = exported(result, year=year, condition=name)
            spare_depth = run.least_spare_depth(condition.get("tank_reserve", 0))
            margin = run.least_pressure - LEAST_PRESSURE
            ours = all((miss.year, miss.condition) != (year, name) for miss in result.failures)
            if abs(margin) > TOO_CLOSE_M:
                yield ours, run.settled and margin > 0 and spare_depth > 0.001


@pytest.mark.long
@pytest.mark.parametrize("seeds", [range(first, first + 6) for first in (0, 6, 12)], ids=str)
def test_the_verdict_on_a_network_as_it_is_is_epanets(seeds, tmp_path):
    (tmp_path / "none.csv").write_text("year,pipe,action,item\n")
    seen = set()
    for seed in seeds:
        study, conditions = random_study(tmp_path, seed)
        result = pl.evaluate(study, tmp_path / "none.csv", set={"conditions": conditions})
        for ours, epanets in verdicts(result, conditions):
            assert ours == epanets, seed
            seen.add(ours)
    assert seen == {True, False}


@pytest.mark.long
@pytest.mark.parametrize("seed", range(20, 26))
def test_the_verdict_on_a_plan_is_epanets(seed, tmp_path):
    study, conditions = random_study(tmp_path, seed)
    plan = pl.plan(study, set={"conditions": conditions}, effort=0)
    pairs = list(verdicts(plan, conditions))
    assert pairs
    assert all(ours == epanets for ours, epanets in pairs)
    assert len(plan.failures) <= len(pl.check(study, set={"conditions": conditions}).failures)


EVERY_SITE = [
    {"actions": ["add_pump", "replace_pump", "booster", "enlarge_tank", "new_tank"], "at": "all"},
    {"actions": ["reducing_valve", "set_levels", "generator", "new_main"], "at": "all"},
    {"actions": ["set_valve"], "at": "all", "settings": {"min": 20, "max": 50}},
    {"actions": ["new_main"], "at": [["N1", "N7"]], "length": 300},
]


def with_equipment(folder, conditions):
    (folder / "equipment.csv").write_text(EQUIPMENT)
    return {
        "conditions": conditions,
        "equipment": str(folder / "equipment.csv"),
        "sites": EVERY_SITE,
        "stations": {"S": {"U": 30}},
        "tariff": {"energy_price": 0.02, "time_of_day": PEAK_HOURS},
    }


@pytest.mark.long
@pytest.mark.parametrize("seed", range(30, 34))
def test_the_verdict_on_a_plan_with_equipment_is_epanets(seed, tmp_path):
    study, conditions = random_study(tmp_path, seed)
    plan = pl.plan(study, set=with_equipment(tmp_path, conditions), effort=0)
    pairs = list(verdicts(plan, conditions))
    assert pairs
    assert all(ours == epanets for ours, epanets in pairs)
