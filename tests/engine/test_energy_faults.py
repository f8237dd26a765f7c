"""What pumps draw and pay, the IDs of what is added, and the value that works have left."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, QUICK, beside, problem_of, refusal, simulated

import pipeledger as pl
from pipeledger.engine.evaluation.costs.residual import residual_share
from pipeledger.network.editor import reserve_id
from pipeledger.network.read import network_in
from pipeledger.scenarios.pump_curves import check_epanet_accepts, greatest_power_kw


def study(folder):
    return Path(shutil.copytree(DATA / "faults" / folder, folder)) / "study.toml"


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def kwh_a_day(run):
    """By pump, in the last year."""
    rows = pl.sql(
        f"SELECT pump, sum(hours * power_kw) AS kwh FROM pump_states WHERE run = '{run.run}' "
        "AND year = 2028 GROUP BY pump"
    )
    return dict(zip(rows.pump, rows.kwh, strict=True))


def test_water_that_a_tank_spills_is_paid_for():
    path = study("overflow-credited")
    run = pl.evaluate(path, path.with_name("none.csv"))
    assert run.energy == pytest.approx(42_198, abs=1)
    assert run.energy == pytest.approx(kwh_a_day(run)["U"] * 365 * 0.2)


def test_a_tank_that_fills_and_then_spills_is_credited_with_what_it_holds():
    path = study("overflow-credited")
    edit(path.with_name("net.inp"), "T 40 5 0 5", "T 40 3 0 5")
    run = pl.evaluate(path, path.with_name("none.csv"))
    stored_m3, mean_lift, efficiency = np.pi * 5**2 * 2, 44, 0.75
    credit_kwh = 9.81 * stored_m3 * mean_lift / 3600 / efficiency
    assert run.energy == pytest.approx((kwh_a_day(run)["U"] - credit_kwh) * 365 * 0.2, rel=1e-3)


@pytest.mark.parametrize(
    ("energy", "own_price", "boosters_price"),
    [
        ("Pump U Price 0.2", 0.2, 0.2),
        ("Pump U Price 0.2\nPump U Pattern DEAR\n[PATTERNS]\nDEAR 3", 0.6, 0.6),
        ("Pump U Price 0.2\nGlobal Price 0.1", 0.2, 0.1),
    ],
)
def test_a_booster_pays_for_its_energy_where_prices_are_by_pump(energy, own_price, boosters_price):
    path = study("booster-energy-free")
    edit(path.with_name("net.inp"), "Pump U Price 0.2", energy)
    run = pl.evaluate(path, path.with_name("works.csv"))
    kwh = kwh_a_day(run)
    assert kwh["P1_booster"] == pytest.approx(282, abs=1)
    daily_bill = kwh["U"] * own_price + kwh["P1_booster"] * boosters_price
    assert run.energy == pytest.approx(365 * daily_bill, rel=1e-5)
    assert not run.notices

    exported = network_in("out.inp", pl.export(run, "out.inp", year=2028).path.read_bytes())
    assert exported.energy.price.all()


def test_a_networks_first_pump_pays_its_global_price():
    path = study("booster-energy-free")
    network = "[JUNCTIONS]\nB 20 30\n[RESERVOIRS]\nA 30\n[PIPES]\nP1 A B 100 200 130\n"
    beside(path, "net.inp", f"{network}[ENERGY]\nGlobal Price 0.2\n[OPTIONS]\nUnits LPS\n")
    run = pl.evaluate(path, path.with_name("works.csv"))
    assert run.energy == pytest.approx(kwh_a_day(run)["P1_booster"] * 365 * 0.2, rel=1e-5)
    assert run.energy > 20_000


@pytest.mark.parametrize("tariff", ["", "energy_price = 0", "demand_charge = 5"])
def test_a_result_says_when_a_new_pumps_energy_is_free(tariff):
    path = study("booster-energy-free")
    edit(path, "from_network = true", tariff)
    [notice] = pl.evaluate(path, path.with_name("works.csv")).notices
    assert "their energy costs nothing" in notice


def test_a_pump_that_the_file_gives_no_price_is_named():
    path = study("booster-energy-free")
    edit(path.with_name("net.inp"), "U R A HEAD C", "U R A HEAD C\nV R A HEAD C")
    [notice] = problem_of(path).notices
    assert "no price for pump V. Its energy costs nothing" in notice


def test_a_generator_must_cover_the_most_that_a_new_pump_draws():
    path = study("pump-default-kw")
    works = path.with_name("works.csv")
    assert "its pumps take 29 kW, and 'gen' gives 26" in refusal(pl.evaluate, path, works)
    edit(path.with_name("equipment.csv"), "10000,26", "10000,29")
    pl.evaluate(path, works)
    assert pl.sql("SELECT max(power_kw) FROM pump_states").iloc[0, 0] == pytest.approx(
        28.7, abs=0.1
    )


def pumped_network(curve, demand="0"):
    points = "\n".join(f"C {flow} {head}" for flow, head in curve)
    return (
        f"[JUNCTIONS]\nA 0 {demand}\n[RESERVOIRS]\nR 0\n[PUMPS]\nU R A HEAD C\n"
        f"[CURVES]\n{points}\n[OPTIONS]\nUnits LPS\n"
    )


@pytest.mark.parametrize(
    "curve",
    [
        ((30, 30),),
        ((0, 40), (60, 32), (120, 15)),
        ((0, 40), (30, 38), (50, 34)),
        ((0, 40), (100, 0)),
        ((10, 50), (40, 45), (120, 5)),
        ((0, 50), (20, 48), (40, 44), (60, 38)),
    ],
)
def test_the_greatest_power_is_the_most_that_epanet_draws_along_the_curve(curve):
    is_fitted = len(curve) == 1 or (len(curve) == 3 and curve[0][0] == 0)
    flows = np.linspace(1, curve[-1][0] * (2 if is_fitted else 1), 96)
    pattern = "".join(f"RISING {flow}\n" for flow in flows)
    times = "[TIMES]\nDuration 95:00\n[END]\n"
    Path("pump.inp").write_text(f"{pumped_network(curve, '1 RISING')}[PATTERNS]\n{pattern}{times}")
    _, results = simulated("pump.inp")
    drawn = 9.81 * results.link["flowrate"]["U"] * results.node["head"]["A"] / 0.75
    assert greatest_power_kw(curve, 0.75) == pytest.approx(drawn.max(), rel=1e-3)


def test_a_curve_that_epanet_refuses_is_an_error_at_its_own_line():
    message = refusal(pl.design, study("pump-curve-epanet-refuses"))
    assert "equipment.csv, line 2" in message
    assert "Add a fourth point" in message
    assert "net.inp" not in message


def test_a_curve_is_refused_exactly_when_epanet_refuses_it():
    def accepts(function, *arguments):
        try:
            function(*arguments)
        except (ValueError, pl.InputError):
            return False
        return True

    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(60):
        first_flow = rng.choice([0, 0, 5])
        middle = (60, 40 - 10 ** rng.uniform(-3, 1))
        curve = ((first_flow, 40), middle, (rng.uniform(61, 90), rng.uniform(0, 29)))
        verdicts.append(accepts(check_epanet_accepts, curve))
        assert verdicts[-1] == accepts(network_in, "pump.inp", pumped_network(curve).encode())
        assert np.isfinite(greatest_power_kw(curve, 0.75))
    assert 10 < sum(verdicts) < 50


def test_a_new_main_between_accented_nodes_can_be_exported():
    path = study("new-main-id-too-long")
    exported = pl.export(pl.evaluate(path, path.with_name("works.csv")), "out.inp")
    model, _ = simulated(exported)
    [added] = set(model.pipe_name_list) - {"P1", "P2"}
    assert len(added.encode()) <= 31


@pytest.mark.parametrize("base", ["P", "x" * 31, "é" * 15, "水" * 10])
@pytest.mark.parametrize("suffix", ["", "booster", "Estação_Nort", "水" * 12, "🚰" * 7])
def test_made_up_ids_are_distinct_and_fit_epanet(base, suffix):
    taken = {base}
    names = [reserve_id(taken, base, suffix) for _ in range(120)]
    assert len({base, *names}) == 121
    assert all(name.startswith(base[0]) and len(name.encode()) <= 31 for name in names)


@pytest.mark.parametrize(
    "horizon",
    [
        {},
        {"horizon.years": 2, "horizon.lead_time": 2},
        {"horizon.years": 3, "horizon.interest_rate": -0.03},
    ],
)
@pytest.mark.parametrize("decide", [pl.design, pl.plan])
def test_residual_value_does_not_make_a_larger_pipe_as_cheap(decide, horizon):
    run = decide(study("zero-year-residual"), set=horizon, **QUICK)
    assert list(zip(run.works["pipe"], run.works["item"], strict=True)) == [("P2", "8in")]
    assert run.works.cost.sum() == pytest.approx(1_080_000)
    assert run.total > 0
    if not horizon:
        assert run.total == pytest.approx(1_080_000)
        assert "credits no residual value" in run.notices[0]


@pytest.mark.parametrize("interest", [-0.05, 0, 0.04])
@pytest.mark.parametrize("life", [0.5, 3, 60])
def test_a_work_of_any_year_is_worth_less_at_the_end_than_it_cost(interest, life):
    horizon = {"horizon.years": 5, "horizon.interest_rate": interest, "horizon.service_life": life}
    problem = problem_of(DATA / "faults" / "zero-year-residual" / "study.toml", **horizon)
    for t, paid in enumerate(problem.future.discount):
        assert 0 <= residual_share(problem, t) <= paid * (1 - 0.5 / 60) + 1e-12
