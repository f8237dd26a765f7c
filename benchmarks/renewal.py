"""A city's breaks and capacity in one plan, against ranking by breaks and then mending capacity."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from common import arguments, header, measured, problem_of, row, scratch

from pipeledger.engine.evaluation.evaluator import Evaluator
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.design_space import DesignSpace
from pipeledger.engine.search.timing.budget_and_crews import Tally
from pipeledger.engine.search.timing.dated_options import DatedOption, OptionPlan
from pipeledger.engine.search.timing.mending import Mender
from pipeledger.engine.search.timing.model import PlanModel
from pipeledger.engine.search.timing.renewals import paying_renewals
from pipeledger.network.model import Network

YEARS_RECORDED = range(2002, 2027)
# By material: breaks per km and year of a new main, their growth a year, and when it was laid.
LAWS = {
    "CI": (0.06, 0.025, (1925, 1970)),
    "DI": (0.03, 0.025, (1960, 2000)),
    "PVC": (0.015, 0.0, (1975, 2000)),
}
FRAILTY_SHAPE = 0.8  # of the gamma law by which streets differ
LONGEST_STREET = 5  # in pipes
BUDGET = 2_000_000
MOST_MENDINGS = 8
RECORDS = """
[records]
mains = "mains.csv"
breaks = "breaks.csv"

[bursts.default]
repair_cost = 30000
"""


def streets_of(network: Network) -> dict[int, int]:
    """Each street is a short walk along pipes."""
    pipes = np.flatnonzero(network.is_pipe).tolist()
    at_node: dict[int, list[int]] = {}
    for pipe in pipes:
        for node in (network.start[pipe], network.end[pipe]):
            at_node.setdefault(node, []).append(pipe)
    streets: dict[int, int] = {}
    for first in pipes:
        pipe: int | None = None if first in streets else first
        node = network.start[first]
        for _ in range(LONGEST_STREET):
            if pipe is None:
                break
            streets[pipe] = first
            node = network.start[pipe] + network.end[pipe] - node
            pipe = next((other for other in at_node[node] if other not in streets), None)
    return streets


def write_records(network: Network, folder: Path) -> None:
    """The mains of a street share their material, their year and their frailty."""
    rng = np.random.default_rng(0)
    streets = streets_of(network)
    traits = {}
    for street in dict.fromkeys(streets.values()):
        material = rng.choice(list(LAWS))
        frailty = rng.gamma(FRAILTY_SHAPE, 1 / FRAILTY_SHAPE)
        traits[street] = (material, rng.integers(*LAWS[material][2]), frailty)
    mains = []
    breaks = []
    for pipe, street in streets.items():
        material, laid, frailty = traits[street]
        name = network.link_ids[pipe]
        mains.append((name, material, laid, f"Street {street}"))
        when_new, growth, _ = LAWS[material]
        rates = frailty * when_new * np.exp(growth * (np.array(YEARS_RECORDED) - laid))
        years = np.repeat(YEARS_RECORDED, rng.poisson(rates * network.length[pipe] / 1000))
        breaks += [(name, f"{year}-06-15") for year in years]
    columns = ["id", "material", "install_year", "street"]
    pd.DataFrame(mains, columns=columns).to_csv(folder / "mains.csv", index=False)
    pd.DataFrame(breaks, columns=["main", "date"]).to_csv(folder / "breaks.csv", index=False)


def study_with_records(case: Path, folder: Path) -> Path:
    shutil.copytree(case, folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    study = folder / "study.toml"
    write_records(problem_of(study).network, folder)
    text = study.read_text(encoding="utf-8")
    text = text.replace("[pipes]", '[pipes]\ntable = "mains.csv"\ncost_per_work = 5000')
    text = text.replace("[horizon]", f"[horizon]\nbudget = {BUDGET}\nservice_life = 80")
    study.write_text(text + RECORDS, encoding="utf-8")
    return study


def ranked_renewals(model: PlanModel, capacity: OptionPlan) -> OptionPlan:
    """Each year, the mains that break most for their length, while they pay and the money lasts."""
    renewals = paying_renewals(model, capacity)
    pipes = model.options.leader[renewals.decisions]
    tally = Tally(model.budget_and_crews, capacity)
    chosen: dict[int, DatedOption] = {}
    for t in model.years:
        for i in np.argsort(-model.problem.bursting.rates(t)[pipes], kind="stable").tolist():
            planned = DatedOption(t, int(renewals.decisions[i]), int(renewals.options[i]))
            if i not in chosen and model.works_cost([planned]) < 0 and tally.has_room_for(planned):
                chosen[i] = planned
                tally.add(planned)
    return tuple(chosen.values())


def ranked_then_mended(study: Path) -> None:
    """What capacity then needs takes the place of the last renewals of its year."""
    problem = problem_of(study)
    model = PlanModel(DesignSpace(Evaluator(problem), keeps_budget=False))
    capacity: OptionPlan = ()
    for _ in range(MOST_MENDINGS):
        renewals = ranked_renewals(model, capacity)
        mender = Mender(model, Clock(), giving_way=frozenset(renewals))
        plan = mender.mended(capacity.edited(add=renewals))
        if not model.budget_and_crews.overrun(plan):
            break
        capacity = plan.edited(remove=renewals)
    works = model.works(plan)
    judged = Evaluator(problem).evaluate(works)
    row("ranked, then mended", judged.feasible, len(works), judged.capital, judged.total, "", "")


def city(cases: Path) -> None:
    with scratch() as folder:
        study = study_with_records(cases / "bwsn2", folder / "city")
        header("OptionPlan", "Holds", "Works", "Capital", "Present value", "Seconds", "Peak MB")
        plan, *taken = measured("plan", study, "--ledger", folder / "ledger")
        row("`plan`", plan["feasible"], len(plan["works"]), plan["capital"], plan["total"], *taken)
        ranked_then_mended(study)
        spent = sum(year["spending"] for year in plan["years"]) / len(plan["years"])
        print(f"\n`plan` spends {spent / BUDGET:.1%} of the budget.")


if __name__ == "__main__":
    city(arguments(__doc__, ["city"]).cases)
