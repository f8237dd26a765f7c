"""What each pipe would physically be under each option: the fold of works, for all at once."""

from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.evaluation.snapshot import speed
from pipeledger.engine.problem.fold import ABSENT_DIAMETER_MM, Fold
from pipeledger.engine.problem.options import KEPT, Options
from pipeledger.engine.problem.work_kinds import Effect
from pipeledger.engine.search.core.parallel_flow import PipePairs, divide_flow
from pipeledger.engine.search.core.trial import Splits
from pipeledger.network.headloss import minor_loss
from pipeledger.network.solver import Solver
from pipeledger.network.state import Pipework, Section


class Losses(NamedTuple):
    """Head loss in m with fittings, friction in m/m, and the greatest velocity in m/s."""

    total: Floats
    friction: Floats
    velocity: Floats


class OptionTable(NamedTuple):
    """One year's links (rows) under each option (columns), on top of the `base` pipework."""

    base: Pipework
    diameter_mm: Floats
    roughness: Floats
    parallel_mm: Floats
    parallel_roughness: Floats
    rating: Floats
    absent: Bools
    keeps_leaks: Bools

    @classmethod
    def of(
        cls, options: Options, base: Pipework, built_in: Ints, t: int, fold: Fold
    ) -> "OptionTable":
        """Year t, if each decision's option is built in its year of `built_in`, and ages as in the
        future of the `fold`."""

        def under_every_option(by_link: Floats) -> Floats:
            return np.repeat(by_link[:, None], len(options.list), axis=1)

        table = cls(
            base=base,
            diameter_mm=under_every_option(base.diameter_mm),
            roughness=under_every_option(base.roughness),
            parallel_mm=under_every_option(base.parallel_mm),
            parallel_roughness=under_every_option(base.parallel_roughness),
            rating=under_every_option(base.rating),
            absent=under_every_option(base.absent),
            keeps_leaks=np.ones((len(base.absent), len(options.list)), dtype=bool),
        )
        year_of_pipe = built_in[options.decision_of[options.pipes]]
        for built in np.unique(year_of_pipe[year_of_pipe <= t]).tolist():
            pipes = options.pipes[year_of_pipe == built]
            for option in options.kinds:
                table._build(options, fold, pipes, option, built, t)
        return table

    def pipework(self, options: Options, choice: Ints, splits: Splits) -> Pipework:
        """The network under one design."""
        option_of_link = np.zeros(len(self.absent), dtype=int)
        option_of_link[options.pipes] = choice[options.decision_of[options.pipes]]
        sections = {
            pipe: parts
            for pipe, parts in self.base.sections.items()
            if _leaves_line_alone(options, option_of_link[pipe])
        }
        for decision, parts in splits.items():
            # As in the fold, a pipe's fittings stay with its first renewed section.
            ordered = sorted(parts, key=lambda part: part[0] == KEPT)
            for pipe in options.members[decision]:
                option_of_link[pipe] = ordered[0][0]
                sections[pipe] = tuple(
                    Section(share, self.diameter_mm[pipe, option], self.roughness[pipe, option])
                    for option, share in ordered
                )
        cells = np.arange(len(option_of_link)) * len(options.list) + option_of_link
        rating = self.rating.take(cells)
        for decision, parts in splits.items():
            pipes = options.members[decision]
            rating[pipes] = self.rating[np.ix_(pipes, [option for option, _ in parts])].min(axis=1)
        return Pipework(
            diameter_mm=self.diameter_mm.take(cells),
            roughness=self.roughness.take(cells),
            length_factor=self.base.length_factor,
            parallel_mm=self.parallel_mm.take(cells),
            parallel_roughness=self.parallel_roughness.take(cells),
            rating=rating,
            absent=self.absent.take(cells),
            sections=sections,
            leaks=self._leaks(options, cells, splits),
            leak_law=self.base.leak_law,
        )

    def _leaks(self, options: Options, cells: Ints, splits: Splits) -> Floats | None:
        if self.base.leaks is None:
            return None
        share_left = self.keeps_leaks.take(cells).astype(float)
        for decision, parts in splits.items():
            pipes = options.members[decision]
            share_left[pipes] = sum(share * self.keeps_leaks[pipes, one] for one, share in parts)
        return self.base.leaks * share_left[:, None]

    def losses(self, solver: Solver, flow: Floats, links: Ints) -> Losses:
        """Some links under every option, each carrying its flow in m³/s, in either direction."""
        network = solver.network
        base = self.base
        flow = np.abs(flow)[:, None]
        pairs = PipePairs(
            length_m=(network.length * base.length_factor)[links, None],
            minor_loss_coefficient=network.minor_loss[links, None],
            diameter_mm=self.diameter_mm[links],
            roughness=self.roughness[links],
            parallel_mm=self.parallel_mm[links],
            parallel_roughness=self.parallel_roughness[links],
        )
        friction, share = divide_flow(solver.headloss, flow, pairs)
        own_flow = flow * share
        total = friction * pairs.length_m
        if base.sections:
            # The table has only a split pipe's first section, which stands for them all.
            flow_by_link = np.zeros(len(network.link_ids))
            flow_by_link[links] = flow[:, 0]
            with_sections = solver.equivalent_length_factor(base, flow_by_link)
            total[:, KEPT] *= (with_sections / base.length_factor)[links]
        if network.minor_loss.any():
            total += minor_loss(pairs.minor_loss_coefficient, own_flow, pairs.diameter_mm)
        velocity = speed(own_flow, flow * (1 - share), pairs.diameter_mm, pairs.parallel_mm)
        return Losses(total, friction, velocity)

    def _build(
        self, options: Options, fold: Fold, pipes: Ints, option: int, built: int, t: int
    ) -> None:
        cells = (pipes, option)
        effect = options.kinds[option].effect
        self.keeps_leaks[cells] = effect is Effect.PARALLEL_MAIN
        if effect is Effect.NO_PIPE:
            self.absent[cells] = True
            self.diameter_mm[cells] = np.maximum(self.diameter_mm[cells], ABSENT_DIAMETER_MM)
            return
        diameter_mm, roughness, rating = _as_aged(options, fold, pipes, option, built, t)
        if effect is Effect.PARALLEL_MAIN:
            self.parallel_mm[cells] = diameter_mm
            self.parallel_roughness[cells] = roughness
            self.rating[cells] = np.minimum(self.base.rating[pipes], rating)
            return
        self.roughness[cells] = roughness
        if effect is Effect.NEW_PIPE:
            self.diameter_mm[cells] = diameter_mm
            self.rating[cells] = rating
            self.absent[cells] = False


def _as_aged(options: Options, fold: Fold, pipes: Ints, option: int, built: int, t: int) -> Floats:
    """Rows of an option's diameter, roughness in year t and rating: by pipe, or one for all."""
    roughness_in_year = fold.roughness_of_surface
    quotes = options.quotes[option]
    by_bore = np.array(
        [
            (
                quote.diameter_mm,
                roughness_in_year(quote.roughness, quote.diameter_mm, quote.material, built, t),
                quote.rating,
            )
            for quote in quotes
        ]
    )
    return by_bore[0] if len(quotes) == 1 else by_bore[options.bore_of[pipes]].T


def _leaves_line_alone(options: Options, option: int) -> bool:
    return option == KEPT or options.kinds[option].effect is Effect.PARALLEL_MAIN
