"""Laying a study's leaks over its network, and saying what is wrong with them."""

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.engine.problem.assets import Assets, find_link
from pipeledger.engine.problem.cases import LITRES_PER_M3
from pipeledger.engine.problem.leaks import KnownLeaks, Leaks
from pipeledger.errors import Faults, listed, suggestion
from pipeledger.network.model import DemandLaw, Network
from pipeledger.network.outflows import at_junctions
from pipeledger.network.state import LeakLaw
from pipeledger.scenarios.leak_table import LeakTable
from pipeledger.scenarios.materials import DEFAULT
from pipeledger.scenarios.schema import Spec
from pipeledger.scenarios.study import Study

_USUAL_EXPONENT = 1.0  # for a network of mixed materials, after Lambert (2001)
_BEYOND_END_SHARE = 0.05  # a survey's chainage may overshoot the model's length by this
_MOST_FAULTS_TOLD = 20
# A file that says nothing of the pressure that customers need has this from EPANET, in its unit.
_UNSTATED_FULL_AT = 0.1


def answers_to_pressure(spec: Spec) -> bool:
    """Whether a study makes flows depend on pressure, whatever its network file does."""
    return spec.leakage.has_own_leaks or spec.demand.pressure_driven


def demand_law_of(spec: Spec, network: Network) -> DemandLaw | None:
    """The file's. If that names no pressure for the full demand, the study's least is taken."""
    if not spec.demand.pressure_driven:
        return None
    law = network.demand_law
    is_stated = not np.isclose(law.full_at - law.none_at, _UNSTATED_FULL_AT * network.pressure_unit)
    return law if is_stated else law._replace(full_at=max(spec.limits.min_pressure, law.full_at))


def laid_length(network: Network, assets: Assets) -> Floats:
    """The length of each pipe that is in the ground today, and 0 for any other link."""
    length = np.where(assets.is_new, 0.0, network.length)
    length[assets.stubs] = 0.0
    return length


def leaks_of(study: Study, network: Network, assets: Assets, faults: Faults) -> Leaks | None:
    """With none spread yet. None if nothing leaks."""
    keys = study.spec.leakage
    for name in {*keys.zones, *keys.per_km.keys() - {DEFAULT}} - set(assets.zones):
        advice = suggestion(name, filter(None, assets.zones))
        advice = advice or " Give nodes that zone in the table of nodes (limits.table)."
        place = study.place("leakage", "zones" if name in keys.zones else "per_km", name)
        faults.add(place, f"no node is in the zone '{name}'.{advice}")
    if keys.emitters and not network.has_emitter.any():
        remedy = "Give the leaks as leakage.table or leakage.share."
        place = study.place("leakage", "emitters")
        faults.add(place, f"{network.inp.name} has no emitters. {remedy}")
    if not (keys.has_own_leaks or keys.emitters or network.has_leakage.any()):
        return None
    known = _known(study.leaks, network, assets, faults) if study.leaks else None
    spread = np.zeros((len(network.link_ids), 2))
    return Leaks(_law(study, network, assets, faults), known, spread)


def _law(study: Study, network: Network, assets: Assets, faults: Faults) -> LeakLaw:
    """An export's emitters that stand for the study's own leaks must not count twice."""
    keys = study.spec.leakage
    emitters = network.emitters
    own = emitters.coefficient - (emitters.exported if keys.has_own_leaks else 0.0)
    own[np.isclose(own + emitters.coefficient, emitters.coefficient, atol=0.0)] = 0.0
    exponent = keys.exponent or (emitters.exponent if own.any() else _USUAL_EXPONENT)
    if own.any() and not np.isclose(exponent, emitters.exponent):
        faults.add(
            study.place("leakage", "exponent"),
            f"the emitters of {network.inp.name} have the exponent {emitters.exponent:g}, and "
            "EPANET has only one for all. Leave this key out, or change Emitter Exponent there.",
        )
    ends = np.column_stack([network.start, network.end])
    length = laid_length(network, assets) * keys.emitters
    at_node = np.bincount(ends.ravel(), np.repeat(length, 2), len(own))
    per_metre = np.divide(own, at_node, out=np.zeros(len(own)), where=at_node > 0)
    others = np.where(at_node > 0, 0.0, own)[network.is_junction]
    return LeakLaw(exponent, per_metre[ends] * length[:, None], others)


def _known(table: LeakTable, network: Network, assets: Assets, faults: Faults) -> KnownLeaks:
    pipe = np.array([network.link_number.get(name, -1) for name in table.pipes], dtype=int)
    for i in np.flatnonzero(pipe < 0)[:_MOST_FAULTS_TOLD].tolist():
        find_link(network, table.pipes[i], table.places[i], faults)
    is_found = pipe >= 0
    pipe = np.maximum(pipe, 0)
    length = network.length[pipe]
    objections = {
        "is no pipe. Name the pipe beside it": ~network.is_pipe[pipe],
        "is yet to be laid, and so has no leak. Correct the pipe or its role": assets.is_new[pipe],
        "is shorter than position_m. Measure that from its start node": network.is_pipe[pipe]
        & (table.position_m > (1 + _BEYOND_END_SHARE) * length),
    }
    for objection, is_amiss in objections.items():
        for i in np.flatnonzero(is_amiss & is_found)[:_MOST_FAULTS_TOLD].tolist():
            faults.add(table.places[i], f"'{table.pipes[i]}' {objection}.")
    along = np.nan_to_num(table.position_m / np.where(length > 0, length, 1.0), nan=0.5).clip(0, 1)
    at_ends = np.column_stack([1 - along, along]) * (table.coefficient * is_found)[:, None]
    return KnownLeaks(table, pipe, at_junctions(network, at_ends / LITRES_PER_M3, pipe))


def notices_of_leaks(study: Study, network: Network, leaks: Leaks | None) -> list[str]:
    """What was read, what was passed over, and what will have no effect."""
    spec = study.spec
    notices = []
    if leaks and (known := leaks.known):
        notices += known.table.notices
        is_unplaced = (known.table.coefficient > 0) & ~known.at_ends.any(axis=1)
        if names := [known.table.ids[i] for i in np.flatnonzero(is_unplaced)]:
            notices.append(
                f"{spec.leakage.table}: on a pipe with no junction, and so passed over: "
                f"{listed(names)}."
            )
    if spec.leakage.price_per_m3 and not (leaks and spec.horizon.years):
        lacking = "horizon.years" if leaks else "leakage.table, leakage.share or leakage.emitters"
        place = study.place("leakage", "price_per_m3")
        notices.append(f"{place}: no lost water is paid for. Give {lacking}.")
    law = demand_law_of(spec, network)
    if law and law != network.demand_law:
        full_at = spec.results.unit_system.pressure.text(law.full_at, ".3g")
        notices.append(
            f"{study.place('demand', 'pressure_driven')}: {network.inp.name} has no Required "
            f"Pressure, so customers take their whole demand from {full_at}."
        )
    return notices
