"""The text of a first study, with the values that it assumes."""

import json
import re
from collections.abc import Iterable
from importlib.resources import files
from string import Template
from typing import NamedTuple

from pipeledger.engine.problem.cases import PEAK_HOUR
from pipeledger.measures import METRIC, US, UnitSystem
from pipeledger.network.model import Network
from pipeledger.network.units import Formula
from pipeledger.scenarios.ageing import LINED
from pipeledger.scenarios.materials import DEFAULT, material_named
from pipeledger.shell import quoted
from pipeledger.starter import prices

YEARS = 20
INTEREST_RATE = 0.06
GROWTH = 0.01
SERVICE_LIFE = 60  # years
MAX_STEP = 1  # catalog sizes
DIG_AGAIN_AFTER = 10  # years
# Growth of the roughness height in mm a year, by material or else by family. Ductile iron is
# nearly always lined with cement.
_MM_A_YEAR = {DEFAULT: 0.076, "iron": 0.076, "DI": 0.01, "cement": 0.01, LINED: 0.01}
_NAMES_LEAKAGE = re.compile(
    r"leak|loss|\bnrw\b|\bufw\b|unaccounted|perda|vazamento|fuga|p[eé]rdida", re.IGNORECASE
)
_GROWING_INFLOWS = "\ngrow_inflows = true   # negative demands are this network's only supply"
_PEAK_HOUR_ONLY = f"""\
# The network file is a steady state, and does not last a day. Once it does, delete this condition.
[[conditions]]
name = "{PEAK_HOUR}"

"""


class Custom(NamedTuple):
    """The usual limits where a system of units is used, as a study writes them."""

    units: UnitSystem
    min_pressure: str
    max_velocity: str
    hydrant_flow: str
    fire_pressure: str
    min_length: str
    min_diameter: str


_METRIC_CUSTOM = Custom(METRIC, "15", "2.5", "30", "10", "100", "100")
_US_CUSTOM = Custom(US, '"35 psi"', '"8 ft/s"', '"1000 gpm"', '"20 psi"', '"300 ft"', '"6 in"')


class FileNames(NamedTuple):
    """As the study refers to them. A table that is not written has no name.

    `encoding` is the network file's code page, if its owner has stated one.
    """

    study: str
    network: str
    catalog: str
    equipment: str
    pipes: str | None = None
    nodes: str | None = None
    encoding: str | None = None


def custom_for(network: Network) -> Custom:
    """By the network file's own units."""
    return _METRIC_CUSTOM if network.units.metric else _US_CUSTOM


def leakage_categories(network: Network) -> list[str]:
    """The demand categories whose names say that they are losses."""
    by_folded_name = {name.casefold(): name for name in network.demands.name}
    return [name for name in by_folded_name.values() if _NAMES_LEAKAGE.search(name)]


def lives_on_inflows(network: Network) -> bool:
    """Whether negative demands stand for its sources, so that the town cannot grow without them."""
    return bool(network.demands.is_inflow.any()) and not len(network.reservoirs)


def study_text(
    network: Network, names: FileNames, materials: Iterable[str], start_year: int, peak_only: bool
) -> str:
    """Fill in the template, with an ageing law for each of the `materials`."""
    custom = custom_for(network)
    template = files("pipeledger").joinpath("examples/study.template").read_text(encoding="utf-8")
    return Template(template).substitute(
        custom._asdict(),
        units=custom.units.name,
        study=quoted(" ".join(names.study.split())),
        encoding=_encoding_line(names.encoding),
        network=_quoted(names.network),
        catalog=_quoted(names.catalog),
        equipment=_quoted(names.equipment),
        pipes_table=_table_line(names.pipes, "pipes.csv"),
        nodes_table=_table_line(names.nodes, "nodes.csv"),
        role="new" if prices.is_unsized(network) else "existing",
        start_year=start_year,
        years=YEARS,
        interest_rate=INTEREST_RATE,
        growth=GROWTH,
        service_life=SERVICE_LIFE,
        max_step=MAX_STEP,
        dig_again_after=DIG_AGAIN_AFTER,
        cost_per_work=prices.COST_PER_WORK,
        categories=_categories_line(network),
        inflows=_GROWING_INFLOWS if lives_on_inflows(network) else "",
        conditions=_PEAK_HOUR_ONLY if peak_only else "",
        ageing="\n\n".join(
            _ageing_table(material, network.formula, custom.units)
            for material in dict.fromkeys([DEFAULT, *materials, prices.MATERIAL])
        ),
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _encoding_line(encoding: str | None) -> str:
    return f"encoding = {_quoted(encoding)}\n" if encoding else ""


def _table_line(name: str | None, usual_name: str) -> str:
    return f"table = {_quoted(name)}" if name else f"# table = {_quoted(usual_name)}"


def _categories_line(network: Network) -> str:
    steady = ", ".join(f"{_quoted(name)} = 0" for name in leakage_categories(network))
    line = f"categories = {{ {steady} }}" if steady else "# categories = { leakage = 0 }"
    return f"{line}   # a category or a pattern of the network file, and its own growth"


def _ageing_table(material: str, formula: str, units: UnitSystem) -> str:
    known = material_named(material)
    rate = _MM_A_YEAR.get(material) or (known and _MM_A_YEAR.get(known.family))
    if not rate or formula == Formula.CHEZY_MANNING:
        return f'[ageing.{material}]\nmodel = "none"'
    written = rate if units.is_metric else _quoted(units.diameter.text(rate, ".1g"))
    return f"[ageing.{material}]\ngrowth_mm_per_year = {written}"
