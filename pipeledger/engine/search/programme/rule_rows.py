"""The digs, the means and the rules of practice, as rows of the integer program.

Both rules on reaches have one form. If a pipe is in a reach, then no small connected set of pipes
around it can be the whole of that reach:

    built[pipe] ≤ Σ built[neighbour], over the neighbours of the set.

For the least length, the sets are those that are too short. For the jump in size, they are those
that may not be so wide by themselves, and a neighbour counts if it is wide enough in the end.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.problem.practice import SAME_LENGTH_WITHIN_M
from pipeledger.engine.search.core.move_program import Spending, put_spending
from pipeledger.engine.search.core.programs import Program
from pipeledger.engine.search.programme.model import Job, Programme, ProgrammeModel

_MOST_SETS = 200  # for each option and rule. Any other breach is mended afterwards.
_IN_THE_END = -1


class _Cut(NamedTuple):
    """Σ built beside − Σ built inside ≥ `least`, for moves in one period or `_IN_THE_END`."""

    period: int
    inside: list[int]
    beside: list[int]
    least: int


class RuleRows:
    """For moves that are built in some `years`, beside the `fixed` jobs. Money is over `scale`."""

    def __init__(
        self,
        model: ProgrammeModel,
        fixed: Programme,
        years: Sequence[int],
        decisions: Ints,
        options: Ints,
        scale: float,
    ) -> None:
        self._model = model
        self._fixed = fixed
        self._years = years
        self._decisions = decisions
        self._options = options
        self._scale = scale
        self._moves_of: dict[int, dict[int, int]] = {}
        for move, (decision, option) in enumerate(zip(decisions, options, strict=True)):
            self._moves_of.setdefault(int(decision), {})[int(option)] = move
        self._moves_in: dict[str | int, list[int]] = {}
        for decision in self._moves_of:
            for place in model.space.costs.places[decision]:
                self._moves_in.setdefault(place, []).append(decision)
        self._rules = model.practice.rules[years[0]]
        self._dug = {place: self._years_dug(place) for place in self._moves_in}
        cuts = [*self._cuts_on_length(), *self._cuts_on_size()]
        self._least, self._entries = self._as_arrays(cuts)

    def closed(self) -> np.ndarray:
        """By period and move, where a street is closed, or was or will be dug too near in time."""
        wait = self._rules.dig_again_after
        closed = np.zeros((len(self._years), len(self._decisions)), dtype=bool)
        for decision, moves in self._moves_of.items():
            places = self._model.space.costs.places[decision]
            dug = {t for place in places for t in self._dug[place]}
            for period, t in enumerate(self._years):
                is_too_near = any(0 < abs(t - other) < wait for other in dug)
                is_open = t in self._model.open_years(decision) and not is_too_near
                closed[period, list(moves.values())] = not is_open
        return closed

    def __call__(self, program: Program, made: Ints) -> None:
        """Add the rows. `made[period, move]` is the column that is 1 from when it is built."""
        digs = self._put_digs(program, made)
        if self._model.keeps_means and self._model.means.limited:
            self._put_means(program, made, digs)
        rows, periods, moves, signs = self._entries
        cuts = program.rows(self._least, np.inf)
        program.put(cuts[rows], made[periods, moves], signs)

    def _as_arrays(self, cuts: Sequence[_Cut]) -> tuple[Floats, Ints]:
        """Each row's least value, and the row, period, move and sign of each entry."""
        entries = []
        for row, (period, inside, beside, _) in enumerate(cuts):
            for moves, sign in ((beside, 1), (inside, -1)):
                entries += [(row, period, move, sign) for move in moves]
                if period > 0:
                    entries += [(row, period - 1, move, -sign) for move in moves]
        least = np.array([cut.least for cut in cuts], dtype=float)
        return least, np.array(entries, dtype=int).reshape(-1, 4).T

    def _years_dug(self, place: str | int) -> set[int]:
        model = self._model
        pipes = model.pipes_of(self._moves_in[place])
        pipe = next(one for one in pipes if model.practice.place_of(one) == place)
        street = model.practice.in_same_street(pipe)
        works = (work for one in street for work in self._fixed.on_pipe.get(one, ()))
        return set(map(model.practice.year_dug, works))

    def _put_digs(self, program: Program, made: Ints) -> list[tuple[Ints, Floats]]:
        """A column for each place and period, at the cost of setting up. Gives what each pays."""
        model = self._model
        wait = self._rules.dig_again_after
        if not any(model.setup_values) and wait <= 1:
            return []
        years = np.array(self._years)
        digs = []
        for place, decisions in self._moves_in.items():
            is_new = ~np.isin(years, list(self._dug[place]))
            values = np.array(model.setup_values)[years] * is_new
            dug = program.columns(values / self._scale, 0.0, 1.0)
            digs.append((dug, np.array(model.problem.digging.setup_costs)[years] * is_new))
            for decision in decisions:
                moves = list(self._moves_of[decision].values())
                rows = program.rows(np.zeros(len(years)), np.inf)
                program.put(rows, dug, 1.0)
                program.put(rows[:, None], made[:, moves], -1.0)
                program.put(rows[1:, None], made[:-1, moves], 1.0)
            for t in self._years if len(decisions) > 1 else ():
                within = dug[(years >= t) & (years < t + wait)]
                if len(within) > 1:
                    program.put(program.rows(np.array([-np.inf]), 1.0), within, 1.0)
        return digs

    def _put_means(self, program: Program, made: Ints, digs: list[tuple[Ints, Floats]]) -> None:
        """What a period builds is what is made by then, less what was made before."""
        model = self._model
        moves = (self._decisions, self._options)
        periods = np.repeat(np.arange(len(made)), made.shape[1]).reshape(made.shape)
        columns = np.concatenate([made.ravel(), made[:-1].ravel(), *(dug for dug, _ in digs)])
        of_digs = [np.arange(len(made))] * len(digs)
        period_of = np.concatenate([periods.ravel(), periods[1:].ravel(), *of_digs])
        price = np.array([model.prices_in(t)[moves] for t in self._years])
        length = np.broadcast_to(model.options.length[self._decisions], made.shape)
        money, metres = (left[self._years] for left in model.room(self._fixed.jobs.values()))
        setups = np.concatenate([np.zeros(0), *(paid for _, paid in digs)])
        for need, of_setups, room, carries_over in (
            (price, setups, money, model.means.carries_over),
            (length, 0 * setups, metres, False),
        ):
            needs = np.concatenate([need.ravel(), -need[1:].ravel(), of_setups])
            put_spending(program, columns, period_of, Spending(needs, room, carries_over))

    def _cuts_on_length(self) -> Iterator[_Cut]:
        model = self._model
        for option in sorted(set(self._options.tolist())):
            free = {i: moves[option] for i, moves in self._moves_of.items() if option in moves}
            fixed = self._fixed_near(free, {option})
            for period, t in enumerate(self._years):
                built = {i for i, job in fixed.items() if job.t == t}

                def is_short(decisions: frozenset[int], t: int = t) -> bool:
                    least = model.practice.least_length(model.pipes_of(decisions)[0], t)
                    length = sum(model.options.length[i] for i in decisions)
                    return bool(length < least - SAME_LENGTH_WITHIN_M)

                for inside, beside in self._connected_sets({*free, *built}, is_short):
                    if not beside.isdisjoint(built):
                        continue
                    others = [free[i] for i in sorted(beside)]
                    if inside.isdisjoint(built):
                        yield from (_Cut(period, [free[i]], others, 0) for i in sorted(inside))
                    elif others:
                        yield _Cut(period, [], others, 1)

    def _cuts_on_size(self) -> Iterator[_Cut]:
        model = self._model
        practice = model.practice
        sizes = model.option_sizes
        step = self._rules.max_step
        for size in sorted(set(sizes[self._options].tolist())) if step is not None else ():
            least = size - (step or 0)

            def is_wide(pipe: int, least: int = least) -> bool:
                return practice.final_size(pipe, self._fixed.on_pipe.get(pipe, ())) >= least

            def moves_from(decision: int, smallest: int, greatest: float = np.inf) -> list[int]:
                moves = self._moves_of.get(decision, {})
                return [i for option, i in moves.items() if smallest <= sizes[option] <= greatest]

            free = {i for i in self._moves_of if moves_from(i, size, size)}
            fixed = self._fixed_near(free, set(np.flatnonzero(sizes == size).tolist()))

            def is_bulge(decisions: frozenset[int], size: int = size) -> bool:
                pipes = model.pipes_of(decisions)
                if any(size <= practice.always_allowed(pipe, self._years[0]) for pipe in pipes):
                    return False
                joined = {i for pipe in pipes for i in practice.touching[pipe]}.difference(pipes)
                alike = model.pipes_of(fixed)  # noqa: B023
                return not any(is_wide(pipe) for pipe in joined.difference(alike))

            for inside, _ in self._connected_sets({*free, *fixed}, is_bulge):
                around = {i for one in inside for i in model.touching(one)} - inside
                if around.isdisjoint(fixed):
                    beside = [move for i in sorted(around) for move in moves_from(i, least)]
                    if inside.isdisjoint(fixed):
                        own = (moves_from(i, size, size) for i in sorted(inside))
                        yield from (_Cut(_IN_THE_END, moves, beside, 0) for moves in own)
                    elif beside:
                        yield _Cut(_IN_THE_END, [], beside, 1)

    def _fixed_near(self, free: Iterable[int], options: set[int]) -> dict[int, Job]:
        """The fixed jobs with some `options` that a chain of them joins to a free decision."""
        found: dict[int, Job] = {}
        ends = list(free)
        for decision in ends:
            for other in self._model.touching(decision):
                job = self._fixed.jobs.get(other)
                if job and other not in found and job.option in options:
                    found[other] = job
                    ends.append(other)
        return found

    def _connected_sets(
        self, among: set[int], is_wanting: Callable[[frozenset[int]], bool]
    ) -> Iterator[tuple[frozenset[int], set[int]]]:
        """The smallest first, each with its neighbours. A set that is wanting has such parts."""

        def each() -> Iterator[tuple[frozenset[int], set[int]]]:
            sets = [one for i in sorted(among) if is_wanting(one := frozenset([i]))]
            seen = set(sets)
            for inside in sets:
                beside = {i for one in inside for i in self._model.touching(one)} & among - inside
                yield inside, beside
                for larger in (inside | {other} for other in sorted(beside)):
                    if larger not in seen and is_wanting(larger):
                        sets.append(larger)
                    seen.add(larger)

        return islice(each(), _MOST_SETS)
