"""The break rates that a study's own records give the pipes of its network."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.errors import Faults, InputError, listed
from pipeledger.network.model import Network
from pipeledger.records.backtest import doubts_about_log
from pipeledger.records.mains import material_of
from pipeledger.records.rates import BreakModel, fitted
from pipeledger.records.reading import Request, read_records
from pipeledger.scenarios.materials import DEFAULT, law_for
from pipeledger.scenarios.schema import Bursts
from pipeledger.scenarios.study import Study
from pipeledger.scenarios.years import LAST_COUNTED_YEAR

# A law of the form N0·exp(A·age) is drawn through the regression's rates at these ages.
_YOUNG, _OLD = 5, 45
_MOST_GROWTH = 0.5
_IDS_SHOWN = 3
_LAWS_KEPT = 256


@dataclass(frozen=True, eq=False)
class RecordedBreaks:
    """The rates of breaks that a utility's records give the links.

    `rates` has the breaks per km of each link (columns) in each year of the horizon.

    It is NaN for a link that is not in the register.
    """

    model: BreakModel
    rates: Floats
    notices: list[str]

    def with_links(self, positions: list[int], count: int) -> "RecordedBreaks":
        """The same rates in a network of more links, where its own have those positions."""
        rates = np.full((len(self.rates), count), np.nan)
        rates[:, positions] = self.rates
        return replace(self, rates=rates)

    def completed(self, law: Bursts, material: str | None) -> Bursts:
        """A law with no rate of its own gets that of a typical main that has never broken."""
        if law.rate_per_km is not None:
            return law
        return _completed(self, law, material_of(material))


@lru_cache(_LAWS_KEPT)
def _completed(breaks: RecordedBreaks, law: Bursts, material: str) -> Bursts:
    mains = breaks.model.mains
    diameter_mm = np.median(mains.diameter_mm, keepdims=True)
    # Half of the network's length is in mains that are longer than this.
    length = np.quantile(mains.length, [0.5], weights=mains.length, method="inverted_cdf")
    young, old = (
        float(breaks.model.rates_of_new(material, diameter_mm, length, age)[0])
        for age in (_YOUNG, _OLD)
    )
    growth = min(max(math.log(old / young) / (_OLD - _YOUNG), 0.0), _MOST_GROWTH)
    return law.model_copy(
        update={"rate_per_km": young / math.exp(growth * _YOUNG), "growth": growth}
    )


def recorded_breaks(study: Study, network: Network, faults: Faults) -> RecordedBreaks | None:
    """Fit the study's records of breaks. None if it has none, or if they cannot be used."""
    spec = study.spec
    if spec.records is None:
        return None
    law = law_for(spec.bursts, DEFAULT)
    if law is None or not (law.repair_cost or law.outage_cost_per_m3):
        remedy = "Give bursts.default.repair_cost."
        faults.add(study.place("records"), f"breaks would cost nothing. {remedy}")
        return None
    start = spec.horizon.start_year
    request = Request(spec.records, study.inputs, study.place, start, network, spec.map.crs)
    try:
        mains, log, noted, notices, _ = read_records(request)
    except InputError as error:
        faults.absorb(error)
        return None

    pipes = np.flatnonzero(network.is_pipe).tolist()
    known = [pipe for pipe in pipes if network.link_ids[pipe] in mains.number]
    if not known:
        faults.add(
            study.place("records", "mains"),
            f"no main has the ID of a pipe of the model, such as "
            f"{listed([network.link_ids[pipe] for pipe in pipes[:_IDS_SHOWN]])}. "
            'Name the column that has them with records.columns = { id = "..." }.',
        )
        return None
    model = fitted(mains, log)
    first = log.until + 1
    start = start if start > LAST_COUNTED_YEAR else first
    by_main = model.rates(range(first, start + spec.horizon.years + 1))[start - first :]
    of_pipe = [mains.number[network.link_ids[pipe]] for pipe in known]
    rates = np.full((len(by_main), len(network.link_ids)), np.nan)
    rates[:, known] = by_main[:, of_pipe]
    left_out = sum(one.count for one in noted if not one.used)
    notices.append(
        f"Break rates are fitted on {log.counts.sum():,} breaks from {log.since} to {log.until}, "
        f"and {left_out:,} rows are left out. The register has {len(known):,} of the model's "
        f"{len(pipes):,} pipes. `pipeledger forecast` says more."
    )
    return RecordedBreaks(model, rates, [*notices, *doubts_about_log(log)])
