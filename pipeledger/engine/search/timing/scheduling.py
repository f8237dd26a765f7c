"""The years of a plan's works, and the renewals that pay, chosen together with no solve.

`built[work, year]` is 1 in the year of a work, and `dug[street, year]` if a site is set up:

    minimise   Σ present value × built + Σ cost of setting up × dug
    such that  a work of the plan is built by the year that it has now, and a renewal at most once,
               built ≤ dug, and each year keeps within its money and its crews.

A large program is solved in fractions, of which few are left, and then rounded.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.problem.plan import Plan
from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.core.move_program import Spending, put_spending
from pipeledger.engine.search.core.programs import Program
from pipeledger.engine.search.timing.budget_and_crews import Tally
from pipeledger.engine.search.timing.dated_options import DatedOption, OptionPlan
from pipeledger.engine.search.timing.mending import Mender
from pipeledger.engine.search.timing.model import PlanModel
from pipeledger.engine.search.timing.renewals import affordable, by_return, paying_renewals

_MOST_INTEGER_COLUMNS = 1500
_BRANCHING = {"mip_max_nodes": 200, "mip_rel_gap": 1e-3, "mip_allow_restart": False}
_CANDIDATES_PER_AFFORDABLE = 3.0  # the renewals beyond that return too little to be chosen
_FEWEST_CANDIDATES = 50
_MOST_MENDINGS = 4


def scheduled_and_mended(model: PlanModel, plan: OptionPlan, clock: Clock) -> OptionPlan:
    """Schedule a plan with the renewals that pay. Mending a broken limit comes before them."""
    for _ in range(_MOST_MENDINGS):
        proposed = scheduled(model, plan, clock)
        needed = {planned.decision for planned in plan}
        renewals = frozenset(planned for planned in proposed if planned.decision not in needed)
        mended = Mender(model, clock, giving_way=renewals).mended(proposed)
        if not model.budget_and_crews.overrun(mended):
            return mended
        plan = mended.edited(remove=renewals)
    return plan


def scheduled(model: PlanModel, plan: OptionPlan, clock: Clock) -> OptionPlan:
    """No work comes later than it did, so a plan that held will nearly always hold."""
    return _Scheduler(model, plan).cheapest(clock)


class _Columns(NamedTuple):
    """For each: the position of its work, its year, and its value without any shared setting up."""

    work: Ints
    t: Ints
    value: Floats


class _Scheduler:
    """Its `works` are those of the plan that can move, and then the renewals, best first."""

    def __init__(self, model: PlanModel, plan: OptionPlan) -> None:
        self._model = model
        self._alone = Tally(model.budget_and_crews)
        works_on = Counter(planned.decision for planned in plan)
        self._due = [
            planned
            for planned in plan
            if works_on[planned.decision] == 1 and not model.dated[planned.decision]
        ]
        self._fixed = plan.edited(self._due)
        renewals, _ = by_return(model, paying_renewals(model, plan))
        count = max(affordable(model, renewals, _CANDIDATES_PER_AFFORDABLE), _FEWEST_CANDIDATES)
        renewals = renewals.only(np.arange(len(renewals.decisions))[:count])
        self._works = [(decision, option) for _, decision, option in self._due]
        self._works += zip(renewals.decisions.tolist(), renewals.options.tolist(), strict=True)
        self._value = np.column_stack([*map(self._value_by_year, self._due), renewals.value])
        t, work = np.nonzero(np.isfinite(self._value))
        self._columns = _Columns(work, t, self._value[t, work])

    def cheapest(self, clock: Clock) -> OptionPlan:
        shares = self._solve(clock) if len(self._columns.t) else None
        plan = [*self._fixed, *self._due]
        tally = Tally(self._model.budget_and_crews, plan)
        if shares is not None:
            plan = [*self._fixed, *self._moved(shares, tally), *self._renewals(shares, tally)]
        return Plan(plan)

    def _value_by_year(self, planned: DatedOption) -> Floats:
        model = self._model
        due, decision, option = planned
        streets = len(model.shared.streets_of.get(decision, ()))
        value = np.full(model.last + 1, np.inf)
        for t in range(int(model.space.built_in[decision]), due + 1):
            if t == due or not model.budget_and_crews.closed[t, decision]:
                value[t] = model.costs_in(t)[decision, option]
                value[t] -= streets * model.shared.setup_values[t]
        return value

    def _dated(self, work: int, t: int | np.integer) -> DatedOption:
        return DatedOption(int(t), *self._works[work])

    def _solve(self, clock: Clock) -> Floats | None:
        """The share of each work (columns) that is built in each year (rows)."""
        model = self._model
        columns = self._columns
        candidates = list(map(self._dated, columns.work.tolist(), columns.t.tolist()))
        scale = float(np.abs(columns.value).mean()) or 1.0
        is_integer = len(candidates) <= _MOST_INTEGER_COLUMNS
        program = Program()
        built = program.columns(columns.value / scale, 0.0, 1.0, is_integer)
        is_due = np.arange(len(self._works)) < len(self._due)
        once = program.rows(is_due.astype(float), 1.0)
        program.put(once[columns.work], built, 1.0)

        dug, years_dug = self._put_digs(program, built, candidates, scale)
        setup_costs = np.array(model.problem.digging.setup_costs)
        streets = [len(model.shared.streets_of.get(one.decision, ())) for one in candidates]
        charges = np.array([self._alone.charge(one) for one in candidates])
        charges -= setup_costs[columns.t] * streets
        lengths = model.options.length[[one.decision for one in candidates]]
        money, metres = model.budget_and_crews.room(self._fixed)
        paid = np.concatenate([charges, setup_costs[years_dug]])
        put_spending(
            program,
            np.concatenate([built, dug]),
            np.concatenate([columns.t, years_dug]),
            Spending(paid, money, model.budget_and_crews.carries_over),
        )
        put_spending(program, built, columns.t, Spending(lengths, metres))

        answer = program.solve_or_warn(clock, **_BRANCHING)
        if answer is None:
            return None
        shares = np.zeros(self._value.shape)
        shares[columns.t, columns.work] = answer.values[built]
        return shares

    def _put_digs(
        self, program: Program, built: Ints, candidates: list[DatedOption], scale: float
    ) -> tuple[Ints, Ints]:
        """Gives the columns of the digs that works may share, and their years."""
        shared = self._model.shared
        dug_anyway = set(shared.digs_of(self._fixed))
        number: dict[tuple[int, str | int], int] = {}
        needs = [
            (column, number.setdefault(dig, len(number)))
            for column, candidate in zip(built.tolist(), candidates, strict=True)
            for dig in shared.digs_of([candidate])
            if dig not in dug_anyway
        ]
        years = np.array([t for t, _ in number], dtype=int)
        dug = program.columns(np.array(shared.setup_values)[years] / scale, 0.0, 1.0)
        works, digs = np.array(needs, dtype=int).reshape(-1, 2).T
        only_if_dug = program.rows(np.zeros(len(needs)), np.inf)
        program.put(only_if_dug, dug[digs], 1.0)
        program.put(only_if_dug, works, -1.0)
        return dug, years

    def _moved(self, shares: Floats, tally: Tally) -> list[DatedOption]:
        """The plan's own works. Those that go earliest move first, and so make room for others."""
        placed = []
        wanted = [self._dated(i, shares[:, i].argmax()) for i in range(len(self._due))]
        for moved, due in sorted(zip(wanted, self._due, strict=True)):
            tally.remove(due)
            placed.append(moved if tally.has_room_for(moved) else due)
            tally.add(placed[-1])
        return placed

    def _renewals(self, shares: Floats, tally: Tally) -> list[DatedOption]:
        """Those that the program chose, and then any that pay in the room that is left."""
        placed = []
        left_out = []
        surest_first = sorted(
            range(len(self._due), len(self._works)), key=lambda i: -round(shares[:, i].max(), 3)
        )
        for i in surest_first:
            chosen = self._dated(i, shares[:, i].argmax())
            if shares[:, i].sum() > 0.5 and tally.has_room_for(chosen):
                placed.append(chosen)
                tally.add(chosen)
            else:
                left_out.append(i)
        for i in left_out:
            if extra := self._in_best_year_left(i, tally):
                placed.append(extra)
                tally.add(extra)
        return placed

    def _in_best_year_left(self, work: int, tally: Tally) -> DatedOption | None:
        model = self._model
        years = np.flatnonzero(np.isfinite(self._value[:, work])).tolist()
        best = None
        least = 0.0
        for t in tally.years_with_room(self._dated(work, 0), years):
            planned = self._dated(work, t)
            shared = self._alone.setup_cost(planned) - tally.setup_cost(planned)
            value = model.works_cost([planned]) - shared * model.problem.future.discount[t]
            if value < least:
                best = planned
                least = value
        return best
