"""What the readings leave unknown of roughness, and which hydrant tests would settle most of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.calibration.cohorts import Prior
from pipeledger.engine.calibration.fitting import Fit, Fitter
from pipeledger.engine.calibration.observations import Moment, observations_of
from pipeledger.engine.calibration.posterior import noise_of_test
from pipeledger.engine.calibration.replaying import Replay
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.problem import Problem
from pipeledger.network.graph import walking_order
from pipeledger.store.events import NextTest

_MOST_HYDRANTS_WEIGHED = 300
_TESTS_RANKED = 10
_USUAL_TEST_M3S = 0.025
_FLOW_SHARES_TRIED = (1.0, 0.5, 0.25)
_LEAST_RESIDUAL_M = 14.0  # 20 psi, below which no crew draws a main down
_NARROWEST_MAIN_MM = 75.0
_WORKING_HOURS_S = (8 * 3600, 17 * 3600)
_DAY_S = 86_400
_WORKS_NAMED = 3
_SHARE_WORTH_NAMING = 0.1


@dataclass(frozen=True, eq=False)
class Doubt:
    """A normal distribution of the logs, around the fitted ones.

    With L the factor of the readings' covariance, `gradients` is L⁻¹ J, and `noise` is L⁻¹ times
    a factor of that of their nuisance and noise.
    """

    prior: Prior
    gradients: Floats
    noise: Floats

    @classmethod
    def of(cls, fit: Fit) -> "Doubt":
        """That which a fit leaves."""
        posterior = fit.posterior
        regression = posterior.regression
        variances = regression.noise(posterior.spreads) ** 2 / posterior.weights
        nuisance = regression.nuisance(posterior.spreads, posterior.wrong)
        noise = np.linalg.cholesky(nuisance + np.diag(variances))
        whitened = map(posterior.whitened, (regression.gradients, noise))
        return cls(posterior.prior, *whitened)

    @cached_property
    def _told(self) -> Floats:
        return self.prior.covariance(self.gradients)

    def between(self, rows: Floats, others: Floats) -> Floats:
        """The covariance of some weighted sums of the logs with some others."""
        before = self.prior.covariance(rows) @ others.T
        return np.asarray(before - (rows @ self._told.T) @ (self._told @ others.T))

    def by_log(self) -> Floats:
        """Each one's standard deviation."""
        prior = self.prior
        before = (prior.shared**2).sum(axis=1) + prior.own**2
        return np.sqrt(np.maximum(before - (self._told**2).sum(axis=0), 0.0))

    def sample(self, rng: np.random.Generator) -> Floats:
        """A draw from the prior, less what readings would have shown of it (Matheron's rule)."""
        prior = self.prior
        logs = prior.shared @ rng.standard_normal(prior.shared.shape[1])
        logs += prior.own * rng.standard_normal(len(logs))
        read = self.gradients @ logs + self.noise @ rng.standard_normal(len(self.noise))
        return np.asarray(logs - read @ self._told)


class PossibleTests(NamedTuple):
    """Hydrant tests that could be made, with their `gradients` by the logs, and their `noise`."""

    moments: list[Moment]
    gradients: Floats
    noise: Floats


def possible_tests(replay: Replay, fit: Fit) -> PossibleTests:
    """In the busiest working hour, at the usual flow or as much of it as a hydrant can give."""
    network = replay.network
    flows = [moment.flow for moment in replay.observations.moments if moment.hydrant is not None]
    usual = float(np.median(flows)) if flows else _USUAL_TEST_M3S
    times = network.pattern_times(_DAY_S)
    clock = (times + network.clock_start) % _DAY_S
    is_working = (_WORKING_HOURS_S[0] <= clock) & (clock < _WORKING_HOURS_S[1])
    time = int(times[np.argmax(network.total_demands_at(times) * is_working)])
    moments, rows, drawn = [], [], []
    for hydrant in _hydrants(replay).tolist():
        for share in _FLOW_SHARES_TRIED:
            moment = Moment(time, hydrant, share * usual)
            found = replay.test_at(moment, fit.changes)
            if found and found[0] >= _LEAST_RESIDUAL_M:
                moments.append(moment)
                rows.append(np.resize(found[1].by_roughness, len(fit.changes.logs)))
                drawn.append(found[1].by_demand.sum())
                break
    gradients = np.array(rows).reshape(len(rows), len(fit.changes.logs))
    gradients[:, replay.link_count :] = 0.0
    noise = fit.posterior.spreads.test * noise_of_test(np.array(drawn))
    return PossibleTests(moments, gradients, noise)


def _hydrants(replay: Replay) -> Ints:
    """The study's own, or else any junction on a main; spread over the town if they are many."""
    network, assets = replay.network, replay.problem.assets
    nodes = np.array([network.node_number[name] for name in assets.hydrants], dtype=int)
    if not len(nodes):
        is_main = network.is_pipe & ~assets.is_new & (network.diameter_mm >= _NARROWEST_MAIN_MM)
        nodes = np.union1d(network.start[is_main], network.end[is_main])
        nodes = nodes[network.is_junction[nodes] & ~assets.exempt[nodes]]
    place = walking_order(len(network.node_ids), network.start, network.end)
    spacing = -(-len(nodes) // _MOST_HYDRANTS_WEIGHED) or 1
    return nodes[np.argsort(place[nodes], kind="stable")][::spacing]


def best_tests(
    doubt: Doubt,
    tests: PossibleTests,
    stakes: Floats,
    weights: Floats,
    node_ids: Sequence[str],
    names: Sequence[str] = (),
) -> list[NextTest]:
    """Each is the one that, after those before it, settles most of the doubt about some `stakes`.

    Those are sums of the logs (rows), which matter by their `weights` and may have `names`.
    """
    variances = np.maximum(doubt.between(stakes, stakes).diagonal(), np.finfo(float).tiny)
    if not (tests.moments and weights.any()):
        return []
    worth = weights / weights.sum() / variances
    across = doubt.between(stakes, tests.gradients)
    among = doubt.between(tests.gradients, tests.gradients) + np.diag(tests.noise**2)
    is_left = np.ones(len(among), dtype=bool)
    ranked, settled = [], 0.0
    for _ in range(min(_TESTS_RANKED, len(among))):
        gains = worth[:, None] * across**2 / np.where(is_left, among.diagonal(), np.inf)
        best = int(np.argmax(np.where(is_left, gains.sum(axis=0), -1.0)))
        own = gains[:, best]
        settled += float(own.sum())
        most = [i for i in np.argsort(-own) if own[i] > _SHARE_WORTH_NAMING * own.sum()]
        moment = tests.moments[best]
        ranked.append(
            NextTest(
                hydrant=node_ids[moment.hydrant or 0],
                flow_lps=round(LITRES_PER_M3 * moment.flow, 2),
                time=moment.time,
                settles=round(settled, 4),
                works=list(dict.fromkeys(names[i] for i in most if names))[:_WORKS_NAMED],
            )
        )
        is_left[best] = False
        shown = among[best] / among[best, best]
        across = across - np.outer(across[:, best], shown)
        among = among - np.outer(among[:, best], shown)
    return ranked


def doubt_in(problem: Problem) -> tuple[Doubt, PossibleTests] | None:
    """That which a study's measurements leave, if its network is calibrated to them."""
    keys = problem.spec.measurements
    if not (keys.calibrated and keys.has_any):
        return None
    fitter = Fitter(Replay(problem, observations_of(problem)))
    fit = fitter.as_it_stands()
    return Doubt.of(fit), possible_tests(fitter.replay, fit)
