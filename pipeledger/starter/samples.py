"""Whether a study's prices are still the made-up ones of a first study."""

import math
from collections.abc import Iterator
from contextlib import suppress

from pipeledger.errors import Faults, InputError
from pipeledger.network.model import Network
from pipeledger.reports.exports.spreadsheets import csv_bytes
from pipeledger.scenarios.catalog import read_catalog
from pipeledger.scenarios.equipment import read_equipment
from pipeledger.scenarios.inputs import Inputs
from pipeledger.starter.machines import sample_equipment
from pipeledger.starter.prices import sample_catalog
from pipeledger.starter.reading import as_read, network_of


def sample_warnings(inputs: Inputs) -> Iterator[tuple[str, str]]:
    """The key of each price list that is in use and has sample prices, with a sentence on it."""
    document = inputs.document
    network = network_of(inputs)
    in_use = {"catalog": "pipes", "equipment": "equipment" if document.get("sites") else ""}
    for key, noun in in_use.items():
        name = str(document.get(key))
        if network is None or not noun or name not in inputs.files:
            continue
        prices = prices_in(key, as_read(inputs).content(name))
        samples = prices_in(key, sample_table(key, network))
        count = sum(math.isclose(price, samples.get(item, -1)) for item, price in prices.items())
        if count:
            share = "The" if count == len(prices) else f"{count} of the {len(prices)}"
            yield key, f"{share} prices of {noun} are made-up samples. Put in your own."


def sample_table(key: str, network: Network) -> bytes:
    """The file that a first study has for "catalog" or for "equipment"."""
    return csv_bytes((sample_catalog if key == "catalog" else sample_equipment)(network))


def prices_in(key: str, data: bytes) -> dict[str, float]:
    """By item, from the file of one of those keys; none if it cannot be read."""
    read = read_catalog if key == "catalog" else read_equipment
    with suppress(InputError):
        return {item.name: item.cost for item in read(key, data, Faults(), [])}
    return {}
