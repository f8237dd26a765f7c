"""What the study's tables say about each pipe and node, as arrays in the network's order."""

from dataclasses import dataclass

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.errors import Faults, listed, suggestion
from pipeledger.network.model import Network, NodeKind
from pipeledger.scenarios.columns import keyword
from pipeledger.scenarios.study import Study

ROLES = ("new", "existing", "fixed")


@dataclass(frozen=True)
class Assets:
    """NaN stands for a value that the tables leave out. `material` and `zone` index the lists of names."""

    is_new: Bools
    is_existing: Bools
    material: Ints
    materials: list[str | None]
    install_year: Floats
    group: dict[int, str]
    cost_factor: Floats
    min_pressure: Floats
    max_pressure: Floats
    zone: Ints
    zones: list[str | None]
    exempt: Bools

    def role(self, link: int) -> str:
        return "new" if self.is_new[link] else "existing" if self.is_existing[link] else "fixed"


def find_node(network: Network, name: str, place: str, faults: Faults) -> int | None:
    """A junction's position. Nodes that were left out of the network are no fault."""
    node = network.node_number.get(name)
    if node is None and name not in network.translation.left_out:
        advice = suggestion(name, network.node_ids) or " Check the ID."
        faults.add(place, f"there is no node '{name}' in {network.inp.name}.{advice}")
    return node


def find_link(network: Network, name: str, place: str, faults: Faults) -> int | None:
    link = network.link_number.get(name)
    if link is None and all(
        row.tokens[0] != name for row in network.inp.rows("PIPES") if network.translation.left_out
    ):
        advice = suggestion(name, network.link_ids) or " Check the ID."
        faults.add(place, f"there is no pipe '{name}' in {network.inp.name}.{advice}")
    return link


def read_assets(study: Study, network: Network, faults: Faults) -> Assets:
    spec, links, nodes = study.spec.pipes, len(network.link_ids), len(network.node_ids)
    role, material = [str(spec.role)] * links, [spec.material] * links
    install_year = np.full(links, np.nan if spec.install_year is None else spec.install_year)
    cost_factor, group = np.ones(links), {}
    for name, row in study.pipe_rows.items():
        if (link := find_link(network, name, row.place, faults)) is None:
            continue
        role[link] = keyword(row["role"] or spec.role)
        if role[link] not in ROLES:
            faults.add(row.place, f"the role '{row['role']}' is not known. Use {', '.join(ROLES)}.")
        material[link] = row["material"] or spec.material
        install_year[link] = (
            install_year[link] if row["install_year"] is None else row["install_year"]
        )
        cost_factor[link] = 1.0 if row["cost_factor"] is None else row["cost_factor"]
        if row["group"]:
            group[link] = row["group"]
    _check_groups(study, network, group, role, faults)
    low, high = np.full(nodes, np.nan), np.full(nodes, np.nan)
    zone: list[str | None] = [None] * nodes
    exempt = np.zeros(nodes, dtype=bool)
    for name, row in study.node_rows.items():
        if (node := find_node(network, name, row.place, faults)) is None:
            continue
        low[node], high[node] = (
            np.nan if row[key] is None else row[key] for key in ("min_pressure", "max_pressure")
        )
        zone[node], answer = row["zone"], keyword(row["exempt"] or "false")
        exempt[node] = answer == "true"
        if answer not in ("true", "false"):
            faults.add(row.place, f"exempt is '{row['exempt']}'. Write yes or no.")
        if low[node] > high[node]:
            faults.add(row.place, "min_pressure is above max_pressure. Correct one.")
    materials, zones = list(dict.fromkeys(material)), list(dict.fromkeys(zone))
    for name in study.spec.demand.zones.keys() - set(zones):
        advice = (
            suggestion(name, filter(None, zones))
            or " Give nodes that zone in the table of nodes (limits.table)."
        )
        faults.add(
            study.place("demand", "zones", name), f"no node is in the zone '{name}'.{advice}"
        )
    return Assets(
        is_new=(np.array(role) == "new") & network.is_pipe,
        is_existing=(np.array(role) == "existing") & network.is_pipe,
        material=_positions(material, materials),
        materials=materials,
        install_year=install_year,
        group=group,
        cost_factor=cost_factor,
        min_pressure=low,
        max_pressure=high,
        zone=_positions(zone, zones),
        zones=zones,
        exempt=exempt,
    )


def _positions(values: list[str | None], names: list[str | None]) -> Ints:
    position = {name: i for i, name in enumerate(names)}
    return np.array([position[value] for value in values])


def _check_groups(
    study: Study, network: Network, group: dict[int, str], role: list[str], faults: Faults
) -> None:
    first: dict[str, int] = {}
    for link, name in group.items():
        if role[first.setdefault(name, link)] != role[link]:
            place = study.pipe_rows[network.link_ids[link]].place
            faults.add(
                place,
                f"the group '{name}' mixes roles, so one choice cannot serve it. Split the group.",
            )


def check_references(study: Study, network: Network, assets: Assets, faults: Faults) -> list[str]:
    """Check what the study's keys say against the network and the catalog; give notices of doubtful things."""
    spec, notices = study.spec, []
    first, last = spec.horizon.start_year, spec.horizon.start_year + spec.horizon.years
    if source := spec.source:
        node = find_node(network, source.reservoir, study.place("source", "reservoir"), faults)
        if node is not None and network.node_kind[node] != NodeKind.RESERVOIR:
            faults.add(
                study.place("source", "reservoir"),
                f"'{source.reservoir}' is no reservoir. Name one.",
            )
        if source.head_cost is None and not (spec.tariff.priced and spec.horizon.years):
            remedy = "Give source.head_cost, or tariff.energy_price and horizon.years."
            faults.add(study.place("source"), f"pumping would cost nothing. {remedy}")
    for i, development in enumerate(spec.demand.developments):
        node = find_node(
            network, development.node, study.place("demand", "developments", i, "node"), faults
        )
        if node is not None and not network.is_junction[node]:
            faults.add(
                study.place("demand", "developments", i),
                f"'{development.node}' is no junction. Name one.",
            )
    dated = {
        ("limits", "extended_period"): spec.limits.extended_period,
        ("demand", "factors"): spec.demand.factors,
        ("demand", "developments"): [development.year for development in spec.demand.developments],
        ("tariff", "prices"): spec.tariff.prices,
        ("horizon", "budget"): spec.horizon.budget if isinstance(spec.horizon.budget, dict) else (),
    }
    for key, years in dated.items():
        slack = 0 if key[0] == "limits" else 200
        if far := [str(year) for year in years if not first - slack <= year <= last + slack]:
            remedy = "Use calendar years, and check horizon.start_year."
            faults.add(
                study.place(*key),
                f"{listed(far)} is outside the horizon, {first} to {last}. {remedy}",
            )
    if np.nanmax(assets.install_year, initial=0) > last + 200:
        remedy = "Set horizon.start_year to the year that the network describes."
        if spec.bursts or any(law.from_install_year for law in spec.ageing.values()):
            faults.add(
                study.place("horizon", "start_year"),
                f"pipes were installed long after {last}. {remedy}",
            )
    _check_ageing(study, network, assets, faults)
    lining = any(item.line_cost is not None for item in study.catalog)
    if "line" in spec.pipes.actions and study.catalog and not lining:
        faults.add(
            study.place("pipes", "actions"),
            f"{spec.catalog} has no line_cost_per_m. Add it, or drop 'line'.",
        )
    known = {
        "default",
        "lined",
        *(str(m).casefold() for m in (*assets.materials, *(i.material for i in study.catalog))),
    }
    for table, laws in (("ageing", spec.ageing), ("bursts", spec.bursts)):
        for name in (name for name in laws if name.casefold() not in known):
            notices.append(
                f"{study.place(table, name)}: no pipe or item is of '{name}'.{suggestion(name, known)}"
            )
    return notices + _check_catalog(study, network, assets, faults)


def _check_ageing(study: Study, network: Network, assets: Assets, faults: Faults) -> None:
    suited = {"H-W": ("sharp-walski", "linear"), "D-W": ("sharp-walski",), "C-M": ()}[
        network.formula
    ]
    for name, law in study.spec.ageing.items():
        if law.model not in (*suited, "table", "none"):
            others = " or ".join((*suited, "table"))
            faults.add(
                study.place("ageing", name),
                f"{law.model} does not suit {network.formula}. Use {others}.",
            )
        if law.from_install_year and np.isnan(assets.install_year[network.is_pipe]).all():
            remedy = "Add the column to the table of pipes, or set pipes.install_year."
            faults.add(
                study.place("ageing", name, "from_install_year"),
                f"no pipe has an install_year. {remedy}",
            )


def _check_catalog(study: Study, network: Network, assets: Assets, faults: Faults) -> list[str]:
    if not study.catalog:
        return []
    widest, roughest = study.catalog[-1], max(study.catalog, key=lambda item: item.roughness)
    pipes = network.diameter_mm[network.is_pipe & ~assets.is_new]
    typical = float(np.median(pipes if len(pipes) else network.diameter_mm))
    if widest.diameter_mm < min(typical / 3, 61):
        faults.add(
            widest.place,
            f"the widest item is {widest.diameter_mm:g} mm, where pipes are about {typical:.0f} mm: that looks like "
            "the wrong unit. Give millimetres, or put the unit in the header, as in diameter_in.",
        )
    if network.formula == "H-W" and roughest.roughness < 20:
        remedy = "Give Hazen-Williams C values, such as 140."
        faults.add(
            roughest.place,
            f"a roughness of {roughest.roughness:g} does not suit this network. {remedy}",
        )
    if network.formula != "H-W" and roughest.roughness > 20:
        return [
            (
                f"{roughest.place}: a roughness of {roughest.roughness:g} "
                f"looks like C, but the network uses {network.formula}."
            )
        ]
    return []
