"""Which equipment would mend what a plan leaves failing, found by trying made-up items."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeledger.engine.equipping.bench import Bench, Solved
from pipeledger.engine.equipping.duties import Duties
from pipeledger.engine.equipping.market import Market
from pipeledger.engine.equipping.scheme import Scheme
from pipeledger.engine.equipping.siting import Siting
from pipeledger.engine.equipping.switching import Switching
from pipeledger.engine.evaluation.objective import LEAST_COST
from pipeledger.engine.evaluation.run_state import RunState
from pipeledger.engine.problem.equipment_table import setting_text
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.problem.sites import (
    Offer,
    equipment_work,
    everywhere,
    judges_storage,
)
from pipeledger.engine.problem.works import EQUIPMENT_KINDS, Work, equipment_by
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.runtime.equipment_effort import trials_for_remedies
from pipeledger.scenarios.equipment import Machine
from pipeledger.scenarios.quantities import SECONDS_PER_HOUR
from pipeledger.store.terms import Action

_MOST_REMEDIES = 3
_SITES_TRIED = 4
_LEAST_SHARE_MENDED = 0.2  # of what is left, by each remedy
# Heads are tried in these multiples of the worst lack of pressure, which is kept within a range.
_HEAD_MULTIPLES = (1.2, 3.0)
_LACK_RANGE_M = (4.0, 100.0)
_USUAL_LACK_M = 10.0  # where a tank runs dry, and pressures mean little
_MORE_FLOW = 1.5  # of a pump that takes another's place
_LEAST_FLOW_LPS = 1.0
_TANK_MULTIPLES = (1.0, 3.0)
_HOURS_IN_NEW_TANK = 8
_LEAST_TANK_M3 = 50.0
_EFFICIENCY = 0.75
_DIGITS = 2


class Remedies(NamedTuple):
    """Works that together remove a `share` of the shortfall, which is 1 only if none is left."""

    works: tuple[Work, ...]
    share: float


def remedies_for(problem: Problem, works: Sequence[Work], t: int, clock: Clock) -> Remedies:
    """For a plan that fails in year t. Its last year must hold too, and its pipes stay."""
    unpinned = problem.with_recipe(replace(problem.recipe, pins={}))
    bench = Bench(unpinned.for_search(), LEAST_COST, works, first=0, built_at_once=False)
    solved = bench.checked(Scheme((), tuple(bench.space.cheapest().tolist())), [t])
    assert solved is not None, "the plan has been solved"
    at_first = solved.judged.shortfall
    trials = trials_for_remedies(problem.solve_cost, len(problem.network.link_ids))
    for _ in range(_MOST_REMEDIES):
        if not solved.judged.shortfall or clock.expired:
            break
        best = _best_remedy(bench, solved, trials, clock)
        checked = bench.checked(best, [t]) if best else None
        most_left = (1 - _LEAST_SHARE_MENDED) * solved.judged.shortfall
        if checked is None or checked.judged.shortfall > most_left:
            break
        solved = checked
    share = 1 - solved.judged.shortfall / at_first if at_first else 0.0
    return Remedies(solved.scheme.equipment, share)


def _best_remedy(bench: Bench, solved: Solved, trials: int, clock: Clock) -> Scheme | None:
    """The first that mends everything, or else the one that mends most."""
    best = None
    least = solved.judged.shortfall
    taken = {work.asset for work in (*bench.committed, *solved.scheme.equipment)}
    unused = (one for one in _MadeUp(bench, solved).remedies() if one[0].asset not in taken)
    for works in itertools.islice(unused, trials):
        if clock.expired or not least:
            break
        scheme = solved.scheme._replace(equipment=equipment_by([*solved.scheme.equipment, *works]))
        after = bench.solve(scheme, solved.judged.watch)
        if after is not None and after.judged.shortfall < least:
            best = scheme
            least = after.judged.shortfall
    return best


class _MadeUp:
    """Items that are sized for what a solved plan lacks, at no cost."""

    def __init__(self, bench: Bench, solved: Solved) -> None:
        self._bench = bench
        self._solved = solved
        self._problem = bench.problem
        self._network = bench.problem.network
        self._duties = Duties(solved)
        self._siting = Siting(solved, _SITES_TRIED)
        least_margin = min(state.least_low_margin for state in solved.states)
        runs = (state for state in solved.states if isinstance(state, RunState))
        has_dry_tank = any(run.tanks.ran_dry.any() for run in runs)
        lack = _USUAL_LACK_M if has_dry_tank or least_margin >= 0 else -least_margin
        self._heads = [
            _rounded(one * float(np.clip(lack, *_LACK_RANGE_M))) for one in _HEAD_MULTIPLES
        ]

    def remedies(self) -> Iterator[tuple[Work, ...]]:
        """Each kind's likeliest, then each one's next. The cheapest kinds come first."""
        kinds = (
            self._valve_settings(),
            self._levels(),
            self._generators(),
            self._reducing_valves(),
            self._more_pumps(),
            self._boosters(),
            self._stronger_pumps(),
            self._larger_tanks(),
            self._new_mains(),
            self._new_tanks(),
        )
        for of_each_kind in itertools.zip_longest(*kinds):
            yield from filter(None, of_each_kind)

    def _valve_settings(self) -> Iterator[tuple[Work, ...]]:
        for offer in self._sites(Action.SET_VALVE):
            held = self._duties.outlet_pressure(offer.site or "")
            yield (self._work(offer, None, setting_text(round(held + self._heads[0]))),)

    def _levels(self) -> Iterator[tuple[Work, ...]]:
        market = Market(self._bench, self._sites(Action.SET_LEVELS))
        for kept_up in Switching(market).policies()[:1]:
            yield from (change.add for change in kept_up)

    def _generators(self) -> Iterator[tuple[Work, ...]]:
        if any(state.case.condition.power_cut and state.shortfall for state in self._solved.states):
            for offer in self._busiest_pumps(Action.GENERATOR):
                yield (self._work(offer, self._machine(offer), offer.site),)

    def _reducing_valves(self) -> Iterator[tuple[Work, ...]]:
        for offer in self._sites(Action.REDUCING_VALVE):
            bore_mm = float(self._network.diameter_mm[self._network.link_number[offer.site or ""]])
            valve = self._machine(offer, diameter_mm=bore_mm)
            for setting in self._duties.settings_for(offer, valve):
                yield (self._work(offer, valve, setting),)

    def _more_pumps(self) -> Iterator[tuple[Work, ...]]:
        for offer in self._busiest_pumps(Action.ADD_PUMP):
            yield self._pump(offer, *self._duties.of_link(offer.site or ""))

    def _stronger_pumps(self) -> Iterator[tuple[Work, ...]]:
        for head, offer in itertools.product(self._heads, self._busiest_pumps(Action.REPLACE_PUMP)):
            flow, lift = self._duties.of_link(offer.site or "")
            yield self._pump(offer, _MORE_FLOW * flow, lift + head)

    def _boosters(self) -> Iterator[tuple[Work, ...]]:
        for offer, head in itertools.product(self._sites(Action.BOOSTER), self._heads):
            yield self._pump(offer, self._duties.greatest_flow(offer.site or ""), head)

    def _larger_tanks(self) -> Iterator[tuple[Work, ...]]:
        network = self._network
        _, lowest, highest = network.tank_levels
        volumes = dict(
            zip(network.tanks.tolist(), network.tank_areas * (highest - lowest), strict=True)
        )
        failing = {
            place for one in self._solved.states for at in one.misses().values() for place in at
        }
        for multiple, offer in itertools.product(_TANK_MULTIPLES, self._sites(Action.ENLARGE_TANK)):
            if offer.site in failing:
                volume = _rounded(multiple * volumes[network.node_number[offer.site or ""]])
                yield (self._work(offer, self._machine(offer, volume_m3=volume)),)

    def _new_mains(self) -> Iterator[tuple[Work, ...]]:
        catalog = self._problem.study.catalog
        typical_mm = np.median(self._network.diameter_mm[self._network.is_pipe])
        item = next((one for one in catalog if one.diameter_mm >= typical_mm), catalog[-1])
        for offer in self._sites(Action.NEW_MAIN):
            yield (
                equipment_work(offer, item, None, self._bench.t, self._network)._replace(cost=0.0),
            )

    def _new_tanks(self) -> Iterator[tuple[Work, ...]]:
        if not judges_storage(self._problem.spec):
            return
        worst = max(self._solved.states, key=lambda state: state.shortfall)
        lacking = np.union1d(worst.limits.low_nodes[worst.low_margins < 0], worst.cut_off)
        drawn_m3 = float(worst.demand[lacking].sum()) * _HOURS_IN_NEW_TANK * SECONDS_PER_HOUR
        for offer in self._sites(Action.NEW_TANK) if len(lacking) else ():
            tank = self._machine(offer, volume_m3=_rounded(max(drawn_m3, _LEAST_TANK_M3)))
            for setting in self._duties.settings_for(offer, tank):
                yield (self._work(offer, tank, setting),)

    def _sites(self, action: str) -> list[Offer]:
        offers = everywhere(Offer(action, None, ()), self._problem.study, self._network)
        sited = (one for offer in offers for one in self._siting.sited(offer))
        return [offer for offer in sited if offer.site not in self._problem.recipe.forbidden]

    def _busiest_pumps(self, action: str) -> list[Offer]:
        """Those that run at all."""
        offers = [offer._replace(action=action) for offer in self._sites(Action.ADD_PUMP)]
        flows = {offer: self._duties.of_link(offer.site or "").flow for offer in offers}
        return sorted(filter(flows.get, offers), key=lambda offer: -flows[offer])

    def _pump(self, offer: Offer, flow: float, lift: float) -> tuple[Work, ...]:
        duty = _rounded(max(flow, _LEAST_FLOW_LPS)), _rounded(max(lift, _LACK_RANGE_M[0]))
        pump = Machine("", "pump", cost=0.0, curve=(duty,), efficiency=_EFFICIENCY)
        return (self._work(offer, pump),)

    @staticmethod
    def _machine(offer: Offer, **size: float) -> Machine:
        return Machine("", EQUIPMENT_KINDS[offer.action], 0.0, curve=(), **size)

    def _work(self, offer: Offer, item: Machine | None, setting: str | None = None) -> Work:
        return equipment_work(offer, item, setting, self._bench.t, self._network)


def _rounded(size: float) -> float:
    return float(f"{size:.{_DIGITS}g}")
