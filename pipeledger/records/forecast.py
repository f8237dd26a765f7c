"""A forecast from start to end, as events."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pipeledger.errors import Faults, Field, InputError, Place
from pipeledger.measures import METRES_PER_KM
from pipeledger.network.read import read_network
from pipeledger.network.units import Formula
from pipeledger.records.backtest import backtest, doubts_about
from pipeledger.records.mains import Mains
from pipeledger.records.rates import BreakModel, Cause, fitted
from pipeledger.records.reading import Recorded, Request, read_records
from pipeledger.records.renewal import Renewals, renewals
from pipeledger.records.roughening import ageing_rates
from pipeledger.scenarios.catalog import Item, read_catalog
from pipeledger.scenarios.columns import CATALOG
from pipeledger.scenarios.inputs import Inputs
from pipeledger.scenarios.resolve import ancestry, raw_keys, resolve
from pipeledger.scenarios.schema import RecordsSpec, Spec
from pipeledger.scenarios.study import chosen_titles
from pipeledger.scenarios.years import LAST_COUNTED_YEAR
from pipeledger.store import events as ev

_USUAL_YEARS = 20  # for a study with no horizon
_FEW_UNSIZED = 0.1  # of the mains; so many with no diameter get only a notice
# The series of `MainsRecorded` that has each cause's factor.
FACTOR_SERIES = {
    Cause.AGE: "by_age",
    Cause.SIZE: "by_size",
    Cause.OWN_BREAKS: "by_own_breaks",
    Cause.STREET: "by_street",
}


@dataclass(frozen=True)
class Forecast:
    """All that a forecast is made from. Its `years` are those after the records."""

    spec: Spec | RecordsSpec
    recorded: Recorded
    catalog: Sequence[Item]
    formula: str
    years: range
    notices: list[str]

    @property
    def base_year(self) -> int:
        """The year that the study describes, to which costs are discounted."""
        start = self.spec.horizon.start_year
        return start if start > LAST_COUNTED_YEAR else self.years[0]


def load_forecast(inputs: Inputs, era: ev.EraRecord, until: int | None) -> Forecast:
    """Read a study and its records. One with a network is checked as any other."""

    def place(*key: str | int) -> str:
        dotted = ".".join(map(str, key))
        if dotted in era.overrides:
            return Place.of(f"--set {dotted}", Field(key, option="set"))
        return inputs.place(*key, scenarios=ancestry(inputs, era.scenario))

    keys = raw_keys(inputs, era.scenario, era.overrides)
    if "records" not in keys:
        raise InputError.at(
            place("records"), "a forecast needs [records], with `mains` and `breaks`. Add them."
        )
    spec: Spec | RecordsSpec
    if "network" in keys:
        spec = resolve(Spec, inputs, era.scenario, era.overrides)
    else:
        spec = resolve(RecordsSpec, inputs, era.scenario, era.overrides)
    assert spec.records is not None, "it was looked for"

    inputs = inputs.in_encoding(spec.encoding)
    faults = Faults()
    notices = inputs.notices_on_files(spec, faults)
    faults.raise_if_any()
    network = crs = None
    if isinstance(spec, Spec):
        name = spec.network
        network = read_network(name, inputs.files[name], inputs.code_page(name))
        crs = spec.map.crs
    catalog: Sequence[Item] = ()
    if spec.catalog:
        chosen = chosen_titles(place, ("catalog_columns",), spec.catalog_columns, CATALOG)
        catalog = read_catalog(spec.catalog, inputs.content(spec.catalog), faults, notices, chosen)
        faults.raise_if_any()
    horizon = spec.horizon
    request = Request(spec.records, inputs, place, horizon.start_year, network, crs)
    recorded = read_records(request, until)

    first = recorded.log.until + 1
    start = horizon.start_year if horizon.start_year > LAST_COUNTED_YEAR else first
    last = start + (horizon.years or _USUAL_YEARS)
    if last < first:
        raise InputError.at(
            place("horizon"), f"the horizon ends in {last}, before the records do. Lengthen it."
        )
    formula = network.formula if network else Formula.HAZEN_WILLIAMS
    return Forecast(
        spec, recorded, catalog, formula, range(first, last + 1), [*recorded.notices, *notices]
    )


def forecast_events(forecast: Forecast) -> Iterator[ev.Event]:
    """The fit and its test, each main, each year, and the cost of repairs if nothing is renewed."""
    mains, log, noted, *_ = forecast.recorded
    spec = forecast.spec
    years = forecast.years
    model = fitted(mains, log)
    test = backtest(mains, log)
    terms = zip(model.term_names, model.coefficients.tolist(), model.errors.tolist(), strict=True)
    ages = np.where(mains.is_dated & mains.is_sized, forecast.base_year - mains.laid, np.nan)
    yield ev.BreaksFitted(
        since=log.since,
        until=log.until,
        breaks_by_year=log.counts.sum(axis=0).tolist(),
        terms=[
            ev.FittedTerm(term=name, coefficient=value, error=error) for name, value, error in terms
        ],
        backtest=test,
        noted=noted,
        ageing=ageing_rates(
            np.array(mains.material), ages, mains.roughness, mains.diameter_mm, forecast.formula
        ),
    )

    expected = model.rates(years) * mains.length / METRES_PER_KM
    renewed = renewals(
        model,
        years,
        expected,
        forecast.catalog,
        spec.bursts,
        spec.horizon,
        spec.pipes.cost_per_work,
    )
    yield _mains_event(model, renewed, years[0])
    for year, of_year in zip(years, expected, strict=True):
        yield ev.BreaksExpected(year=year, series={"expected": of_year})

    t = np.array(years) - forecast.base_year
    discount = np.where(t > 0, (1 + spec.horizon.interest_rate) ** -t.astype(float), 0.0)
    repairs = float(discount @ expected @ renewed.repair_cost)
    warnings = doubts_about(log, test)
    warnings += _doubts_about_sizes(mains)
    if not forecast.catalog or not renewed.repair_cost.any():
        warnings.append(
            "No year of renewal is given. That takes a catalog, and bursts.default.repair_cost."
        )
    yield ev.RunFinished(
        feasible=True, capital=0, energy=0, bursts=repairs, total=repairs, warnings=warnings
    )


def _doubts_about_sizes(mains: Mains) -> list[str]:
    unsized = mains.diameter_mm[~mains.is_sized]
    if len(unsized) <= _FEW_UNSIZED * len(mains.ids):
        return []
    return [
        f"{len(unsized):,} of the {len(mains.ids):,} mains have no diameter, and are assumed to be "
        f"{unsized[0]:.0f} mm. What replacing them costs, and when it pays, rest on that. "
        'Add the column, or name it with records.columns = { diameter_mm = "..." }.'
    ]


def _mains_event(model: BreakModel, renewed: Renewals, year: int) -> ev.MainsRecorded:
    mains = model.mains
    past = model.traits.past
    factors = {FACTOR_SERIES[cause]: values for cause, values in model.factors(year).items()}
    series = {
        "length": mains.length,
        "diameter": np.where(mains.is_sized, mains.diameter_mm, np.nan),
        "laid": np.where(mains.is_dated, mains.laid, np.nan),
        "breaks": past.ever,
        "recent_breaks": past.recent,
        "street_breaks": past.on_street,
        "renewal_cost": renewed.cost,
        "yearly_cost": renewed.yearly_cost,
        "repair_cost": renewed.repair_cost,
        "pays_in": renewed.pays_in,
    }
    return ev.MainsRecorded(
        pipes=mains.ids,
        materials=mains.material,
        streets=mains.street,
        items=renewed.items,
        series=series | factors,
    )
