"""What can be read of a study that may not be valid yet."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

from pipeledger.errors import InputError
from pipeledger.measures import METRIC, UNIT_SYSTEMS, UnitSystem
from pipeledger.network.model import Network
from pipeledger.network.read import read_network
from pipeledger.network.units import Formula
from pipeledger.scenarios.code_pages import code_page_named
from pipeledger.scenarios.inputs import Inputs, key_path

_NETWORKS_KEPT = 2


def value_at(keys: Any, dotted: str) -> Any:
    """What some keys hold at a dotted key, or None."""
    for part in key_path(dotted):
        keys = keys.get(part) if isinstance(keys, Mapping) else None
    return keys


def as_read(inputs: Inputs) -> Inputs:
    """The files in the code page that the study states, if it states one."""
    return inputs.in_encoding(code_page_named(str(inputs.document.get("encoding", ""))))


def network_of(inputs: Inputs) -> Network | None:
    """None if the study has none that can be read."""
    name = str(inputs.document.get("network"))
    with suppress(InputError, KeyError):
        return _network(name, inputs.files[name], as_read(inputs).code_page(name))
    return None


_network = lru_cache(_NETWORKS_KEPT)(read_network)


def units_of(inputs: Inputs) -> UnitSystem:
    """Those in which a study's form is shown and typed."""
    units = UNIT_SYSTEMS.get(str(value_at(inputs.document, "results.units")), METRIC)
    if "drawing" in inputs.document:
        return units.under_formula(Formula.DARCY_WEISBACH)
    network = network_of(inputs)
    return units.under_formula(network.formula) if network else units
