"""A first study's files, and an account of what they assume."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import pandas as pd

from pipeledger.engine.evaluation.hydraulics import Hydraulics
from pipeledger.engine.evaluation.snapshot import Snapshot
from pipeledger.engine.problem.problem import Problem, build_problem
from pipeledger.engine.problem.recipe import Recipe
from pipeledger.engine.runs.coverage import what_is_checked
from pipeledger.errors import listed
from pipeledger.network.model import Network
from pipeledger.network.read import read_network
from pipeledger.network.units import Formula
from pipeledger.reports.exports.spreadsheets import csv_bytes
from pipeledger.reports.wording.words import plural
from pipeledger.scenarios.inputs import Inputs
from pipeledger.starter import prices, study_text
from pipeledger.starter.inventory import FROM_ROUGHNESS, ROUGHEST, pipe_inventory
from pipeledger.starter.low_nodes import SHARE_KEPT, LowNode, low_nodes, table_of
from pipeledger.starter.machines import sample_equipment
from pipeledger.starter.study_text import FileNames
from pipeledger.store.events import EraRecord
from pipeledger.store.terms import Limit

# What can fail today besides pressure at nodes, which no first study excuses.
_OTHER_FAILURES: dict[str, str] = {
    Limit.TANK_EMPTY: "these tanks run dry: {places}",
    Limit.VALVE_CAPACITY: "these valves let through less than is drawn: {places}",
    Limit.CONVERGENCE: "EPANET cannot balance the network",
    Limit.UNSTABLE: "its controls or valves keep switching",
}


class Draft(NamedTuple):
    """`files` are by name. The rest are sentences for their reader."""

    files: dict[str, bytes]
    notices: list[str]
    assumed: list[str]
    edit_first: list[str]


def draft_study(data: bytes, shown_name: str, names: FileNames) -> Draft:
    """For a network file's content. Of the tables that `names` has, only those needed are made."""
    alone = Inputs(names.study, {names.network: data}, encoding=names.encoding)
    network = read_network(shown_name, data, alone.code_page(names.network))
    start_year = date.today().year + 1
    files = {
        names.catalog: csv_bytes(prices.sample_catalog(network)),
        names.equipment: csv_bytes(sample_equipment(network)),
    }
    inventory = None
    if prices.is_unsized(network) or not network.is_pipe.any():
        names = names._replace(pipes=None)
    elif names.pipes:
        inventory = pipe_inventory(network, start_year)
        files[names.pipes] = csv_bytes(inventory)
    materials = [] if inventory is None else list(inventory["material"].value_counts().index)

    def text_with(names: FileNames, peak_only: bool) -> bytes:
        return study_text.study_text(network, names, materials, start_year, peak_only).encode()

    def tried(peak_only: bool) -> tuple[Problem, Snapshot]:
        trial = {names.study: text_with(names._replace(nodes=None), peak_only), names.network: data}
        problem = build_problem(Recipe(Inputs(names.study, files | trial), (EraRecord(),)))
        return problem, Hydraulics(problem).today()[0]

    problem, today = tried(peak_only=False)
    # A file with no duration was never meant to be run, and is taken as it is if it cannot be.
    faults_over_a_day = _other_failures(today) if problem.has_runs and not network.duration else ""
    if faults_over_a_day:
        problem, today = tried(peak_only=True)
    low = low_nodes(today, problem.units.pressure)
    if low and names.nodes:
        files[names.nodes] = csv_bytes(table_of(low, problem.units.pressure))
    else:
        names = names._replace(nodes=None)
    files[names.study] = text_with(names, peak_only=bool(faults_over_a_day))

    assumed = [
        *_on_pressure(problem, low, names),
        _on_conditions(problem, faults_over_a_day),
        *_on_future(network, start_year),
        _on_practice(problem),
        *_on_pipes(network, inventory, names),
    ]
    notices = [*network.translation.notices, *problem.study.inputs.guesses(names.network)]
    if failures := _other_failures(today):
        notices.append(f"The model fails as it stands: {failures}. `pipeledger check` says why.")
    return Draft(files, notices, assumed, list(_to_edit(low, inventory, names)))


def _on_pressure(problem: Problem, low: list[LowNode], names: FileNames) -> Iterator[str]:
    limit = problem.units.pressure.text(problem.spec.limits.min_pressure, ".4g")
    sentence = f"Every junction with demand must have {limit}."
    if not low:
        yield sentence
        return
    total = len(problem.limits(0, problem.cases(0)[0]).served_nodes)
    yield f"{sentence} Today {len(low):,} of {total:,} fail that, and {names.nodes} lists them."
    if mended := [node.id for node in low if not node.is_eased]:
        yield f"The plan is to bring these up to {limit}: {listed(mended)}."
    if lowered := [node.id for node in low if node.own_limit is not None]:
        yield (
            f"No sensible pipes can give these {limit}, so each has a LOWER limit of its own, "
            f"{SHARE_KEPT:.0%} of what it can have: {listed(lowered)}."
        )
    if exempt := [node.id for node in low if node.exempt]:
        yield f"These can have no pressure at all, and are EXEMPT: {listed(exempt)}."


def _on_conditions(problem: Problem, faults_over_a_day: str) -> str:
    if not faults_over_a_day:
        return f"The limits must hold in the {what_is_checked(problem)[0]}"
    return (
        "The limits must hold at the PEAK HOUR ONLY, with the tanks as they start. The file is a "
        f"steady state (Duration 0), and when it is run for a day {faults_over_a_day}."
    )


def _on_future(network: Network, start_year: int) -> Iterator[str]:
    yield (
        f"The file describes {start_year}. For {study_text.YEARS} years, demand grows by "
        f"{study_text.GROWTH:.0%} a year, and interest is {study_text.INTEREST_RATE:.0%}."
    )
    yield (
        f"Each work costs {prices.COST_PER_WORK:,} to set up, and is written off over "
        f"{study_text.SERVICE_LIFE} years."
    )
    if study_text.lives_on_inflows(network):
        yield "Negative demands are the only supply, and so grow with the rest."
    if leakage := study_text.leakage_categories(network):
        yield f"These demand categories are taken for losses, and do not grow: {listed(leakage)}."


def _on_practice(problem: Problem) -> str:
    rules, units = problem.spec.practice, problem.units
    return (
        f"Works keep to ordinary rules of practice: reaches of at least "
        f"{units.length.text(rules.min_length, ',.0f')}, no new pipe under "
        f"{units.diameter.text(rules.min_diameter, '.0f')}, none more than "
        f"{plural(rules.max_step or 0, 'size')} wider than the pipes that it joins, and no street "
        f"dug twice within {rules.dig_again_after} years. Change or delete [practice] to suit."
    )


def _on_pipes(network: Network, inventory: pd.DataFrame | None, names: FileNames) -> Iterator[str]:
    if prices.is_unsized(network):
        yield "The diameters look like placeholders, so every pipe is new and is to be sized."
    if inventory is None:
        return
    is_guessed = inventory["from"] == FROM_ROUGHNESS
    if not is_guessed.all():
        yield f"Tags and descriptions give these materials: {_counts(inventory[~is_guessed])}."
    if dated := int(inventory["install_year"].count()):
        yield f"They give the year of laying of {plural(dated, 'pipe')}."
    if is_guessed.any():
        yield (
            f"Where the file names no material, it is guessed from roughness "
            f"({_rule_of_thumb(network)}): {_counts(inventory[is_guessed])}."
        )
    if network.formula == Formula.CHEZY_MANNING:
        yield f"No pipe roughens, since under C-M that takes a table of your own in {names.study}."
    else:
        yield "Unlined iron roughens moderately, lined pipes slowly, and plastic not at all."


def _counts(inventory: pd.DataFrame) -> str:
    counts = inventory["material"].value_counts()
    return ", ".join(f"{count:,} {material}" for material, count in counts.items())


def _rule_of_thumb(network: Network) -> str:
    plastic, lined = ROUGHEST[network.formula]
    if network.formula == Formula.HAZEN_WILLIAMS:
        return f"plastic from C = {plastic:g}, lined from {lined:g}, else iron"
    unit = study_text.custom_for(network).units.under_formula(network.formula).roughness
    smooth, rough = (unit.text(value, ".3g").strip() for value in (plastic, lined))
    return f"plastic up to {smooth}, lined up to {rough}, else iron"


def _other_failures(today: Snapshot) -> str:
    """In words, or "" if there are none."""
    return "; ".join(
        _OTHER_FAILURES[limit].format(places=listed(list(places)))
        for limit, places in today.misses().items()
        if limit in _OTHER_FAILURES
    )


def _to_edit(low: list[LowNode], inventory: pd.DataFrame | None, names: FileNames) -> Iterator[str]:
    yield f"The prices in {names.catalog}, and pipes.cost_per_work, are samples. Put in your own."
    yield f"Set your own limits.min_pressure, demand.growth and horizon in {names.study}."
    if any(node.is_eased for node in low):
        yield f"Look over {names.nodes}. Delete a node's row to hold it to the full limit."
    if inventory is not None and (inventory["from"] == FROM_ROUGHNESS).any():
        yield f"Correct the materials in {names.pipes}, or point pipes.table at your own register."
    yield (
        f"Only pipes are offered. For pumps, tanks and valves too, correct the samples in "
        f"{names.equipment}, and fill in [[sites]]."
    )
