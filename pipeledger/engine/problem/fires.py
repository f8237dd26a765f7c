"""The cases of `[fire]`: a fire at each hydrant in turn, on top of one of the conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from pipeledger.engine.problem.cases import LITRES_PER_M3, Case
from pipeledger.engine.problem.conditions import MOST_CASES, starts_in
from pipeledger.errors import Faults, listed, suggestion
from pipeledger.network.model import Network
from pipeledger.scenarios.service_keys import Condition
from pipeledger.scenarios.study import Study
from pipeledger.store.terms import FIRE_FLOW


def fire_cases(
    study: Study,
    network: Network,
    hydrants: Mapping[str, float],
    cases: Sequence[Case],
    faults: Faults,
) -> list[Case]:
    """A case for each of the `hydrants`, whose flows are in L/s. `cases` are the study's others."""
    fire = study.spec.fire
    if fire is None:
        return []
    if any(case.family == FIRE_FLOW for case in cases):
        place = study.place("conditions")
        faults.add(place, f"the name '{FIRE_FLOW}' is for the cases of [fire]. Rename it.")
    background = case_during(fire.during, cases, study.place("fire", "during"), faults)
    if background is None:
        return []
    common = replace(background, family=FIRE_FLOW, background=background)
    if background.is_run:
        condition = Condition(during=background.name, min_pressure=fire.residual)
        common = replace(common, condition=condition, during=background, seconds=0)
        starts = tuple(starts_in(background, common, network))
        is_screened = len(hydrants) * len(starts) > MOST_CASES
        common = replace(common, starts=starts, is_screened=is_screened, holds_sources=False)
    else:
        limits = {"min_pressure": fire.residual, "node_min_pressure": {}}
        common = replace(common, condition=background.condition.model_copy(update=limits))
    common = replace(common, node_min_pressure={})

    fires = []
    for name, flow in hydrants.items():
        node = network.node_number[name]
        extra = common.extra | {node: common.extra.get(node, 0.0) + flow / LITRES_PER_M3}
        fires.append(replace(common, name=f"{FIRE_FLOW} (at {name})", extra=extra, hydrant=node))
    return fires


def case_during(name: str | None, cases: Sequence[Case], place: str, faults: Faults) -> Case | None:
    """The one case of the condition of that name or, with no name, of the first that has one."""
    plain = {
        case.name: case
        for case in cases
        if case.name == case.family and not (case.during or case.static)
    }
    case = plain.get(name) if name else next(iter(plain.values()), None)
    if case is None:
        called = f" '{name}'" if name else ""
        remedy = f"Choose from {listed(list(plain))}." if plain else "Add one."
        faults.add(
            place,
            f"there is no condition{called} that is one snapshot or one run."
            f"{suggestion(name or '', plain)} {remedy}",
        )
    return case
