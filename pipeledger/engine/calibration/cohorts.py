"""Which pipes are taken to have roughened alike, and how far each may be from the model's value."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeledger.arrays import Floats, Ints
from pipeledger.engine.problem.problem import Problem
from pipeledger.measures import UnitSystem, size
from pipeledger.network.headloss import PLAUSIBLE_ROUGHNESS
from pipeledger.network.units import Formula
from pipeledger.scenarios.materials import material_named

NO_COHORT = -1
_YEARS_IN_A_COHORT = 20
_WIDEST_SMALL_MAIN_MM = 225.0
# Standard deviations of the logarithm of Hazen-Williams C, before anything is measured: of a whole
# material that corrodes or is unknown, and of one that does not.
_DOUBT_OF_IRON = 0.35
_DOUBT_OF_OTHERS = 0.15
_DOUBT_OF_DEMAND = 0.15
# A roughness height must change by far more than C does, to lose as much more head.
_DOUBT_MULTIPLE: dict[str, float] = {Formula.DARCY_WEISBACH: 5.0}


class Cohort(NamedTuple):
    """The pipes of one material that were laid in the same years, or else are of a size."""

    name: str
    material: str | None


@dataclass(frozen=True, eq=False)
class Prior:
    """The `logs` of `Changes` are `shared` @ z + `own` × u, for standard normal z and u.

    The first columns of `shared` are each cohort's departure from its material. They and `own` are
    to be `spread` by what the readings show. The logs stay between `least` and `most`.
    """

    cohorts: list[Cohort]
    cohort: Ints  # by link
    shared: Floats
    own: Floats
    least: Floats
    most: Floats

    def spread(self, among_cohorts: float, among_pipes: float) -> "Prior":
        """By those standard deviations of the logarithm of C."""
        shared = self.shared.copy()
        shared[:, : len(self.cohorts)] *= among_cohorts
        return replace(self, shared=shared, own=among_pipes * self.own)

    def covariance(self, rows: Floats) -> Floats:
        """Of some weighted sums of the logs (rows), with each log."""
        return np.asarray(rows @ self.shared @ self.shared.T + rows * self.own**2)


def prior_of(problem: Problem, roughness: Floats, fits_demand: bool) -> Prior:
    """For the pipes that are in the ground today, which the model gives some `roughness`."""
    network, assets = problem.network, problem.assets
    is_laid = network.is_pipe & ~assets.is_new
    is_laid[assets.stubs] = False
    of_pipe = {pipe: _cohort_of(problem, pipe) for pipe in np.flatnonzero(is_laid).tolist()}
    cohorts = sorted(set(of_pipe.values()), key=lambda one: one.name)
    number = {one: i for i, one in enumerate(cohorts)}
    cohort = np.full(len(is_laid), NO_COHORT)
    cohort[list(of_pipe)] = [number[one] for one in of_pipe.values()]

    multiple = _DOUBT_MULTIPLE.get(network.formula, 1.0)
    columns = [1.0 * (cohort == i) for i in range(len(cohorts))]
    for material in dict.fromkeys(one.material for one in cohorts):
        numbers = [i for i, one in enumerate(cohorts) if one.material == material]
        columns.append(_doubt_of(material) * np.isin(cohort, numbers))
    of_pipes = multiple * np.array(columns).reshape(-1, len(cohort)).T
    zones = len(assets.zones)
    shared = np.zeros((len(cohort) + zones, len(columns) + zones))
    shared[: len(cohort), : len(columns)] = of_pipes
    shared[len(cohort) :, len(columns) :] = fits_demand * _DOUBT_OF_DEMAND * np.eye(zones)

    # A pipe that the model already has beyond what is plausible may stay there.
    least, most = (
        np.log(bound / np.where(is_laid & (roughness > 0), roughness, bound))
        for bound in PLAUSIBLE_ROUGHNESS[network.formula]
    )
    unbounded = np.full(zones, np.inf)
    least = np.append(np.minimum(least, 0.0), -unbounded)
    most = np.append(np.maximum(most, 0.0), unbounded)
    own = np.append(multiple * is_laid, np.zeros(zones))
    return Prior(cohorts, cohort, shared, own, least, most)


def _cohort_of(problem: Problem, pipe: int) -> Cohort:
    assets = problem.assets
    given = assets.materials[assets.material[pipe]]
    known = material_named(given or "")
    material = known.name if known else given
    laid = assets.install_year[pipe]
    if np.isnan(laid):
        trait = _size_class(float(problem.network.diameter_mm[pipe]), problem.units)
    else:
        first = int(laid // _YEARS_IN_A_COHORT * _YEARS_IN_A_COHORT)
        trait = f"{first}-{first + _YEARS_IN_A_COHORT - 1}"
    return Cohort(f"{material or 'pipes'} {trait}", material)


def _size_class(diameter_mm: float, units: UnitSystem) -> str:
    side = "up to" if diameter_mm <= _WIDEST_SMALL_MAIN_MM else "over"
    return f"{side} {size(_WIDEST_SMALL_MAIN_MM, units)} {units.diameter.symbol}"


def _doubt_of(material: str | None) -> float:
    known = material_named(material or "")
    return _DOUBT_OF_OTHERS if known and known.family != "iron" else _DOUBT_OF_IRON
