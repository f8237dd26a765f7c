"""How often each pipe bursts, and the demand that its repair cuts off."""

from functools import cache, lru_cache
from typing import Protocol

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.assets import Assets
from pipeledger.engine.problem.equipped_network import positions_in
from pipeledger.network.isolation import Isolation
from pipeledger.network.model import Network
from pipeledger.network.state import Loading
from pipeledger.scenarios.ageing import burst_rate
from pipeledger.scenarios.future import Future
from pipeledger.scenarios.materials import law_for
from pipeledger.scenarios.schema import Bursts

_ISOLATIONS_KEPT = 4
isolation_of = lru_cache(_ISOLATIONS_KEPT)(Isolation)


class _Pipes(Protocol):
    """As much of a `Problem` as bursts depend on."""

    network: Network
    future: Future

    @property
    def bare(self) -> "_Pipes": ...

    def assets_at(self, t: int) -> Assets: ...

    def age_at(self, t: int) -> Floats: ...

    def ordinary_loading(self, t: int) -> Loading: ...


class Bursting:
    """Arrays are by link, for the pipes as the network file has them."""

    def __init__(self, problem: _Pipes) -> None:
        self._problem = problem
        self.rates = cache(self._rates)
        self.cut_off = cache(self._cut_off)

    def law(self, material: str | None, t: int) -> Bursts | None:
        """Year t's, whose rate is for a pipe that the study's records say nothing of."""
        law = law_for(self._problem.future.spec_at(t).bursts, material)
        breaks = self._problem.assets_at(t).breaks
        return breaks.completed(law, material) if law and breaks else law

    def _rates(self, t: int) -> Floats:
        """Year t's bursts per km: by a pipe's records, or else by its material's law."""
        assets = self._problem.assets_at(t)
        age = self._problem.age_at(t)
        rates = np.zeros(len(age))
        for index, material in enumerate(assets.materials):
            pipes = assets.material == index
            rates[pipes] = burst_rate(self.law(material, t), age[pipes])
        if assets.breaks is None:
            return rates
        recorded = assets.breaks.rates[t]
        return np.where(np.isnan(recorded), rates, recorded)

    def isolation(self, t: int) -> Isolation:
        """The segments that valves shut off, in the network with no equipment."""
        bare = self._problem.bare
        return isolation_of(bare.network, bare.assets_at(t).valves)

    def _cut_off(self, t: int) -> Floats:
        """The mean demand of year t, in m³/s, that a repair leaves with no water."""
        bare = self._problem.bare
        loading = bare.ordinary_loading(t)
        demand = bare.network.mean_demand(loading.category_scale(bare.network))
        demand[list(loading.extra)] += list(loading.extra.values())
        network = self._problem.network
        _, links = positions_in(network, bare.network)
        cut_off = np.zeros(len(network.link_ids))
        cut_off[links] = np.where(bare.network.is_pipe, self.isolation(t).cut_off(demand), 0.0)
        return cut_off

    def priced_cut_off(self, t: int) -> Floats:
        """The demand that each break cuts off; or zeros, if no law gives that a price."""
        laws = self._problem.future.spec_at(t).bursts.values()
        if any(law.outage_cost_per_m3 for law in laws):
            return self.cut_off(t)
        return np.zeros(len(self._problem.network.link_ids))
