"""Which of a network's demands belong to a category that has its own growth."""

import numpy as np

from pipeledger.arrays import Ints
from pipeledger.errors import Faults, listed, suggestion
from pipeledger.network.grammar import PATTERN
from pipeledger.network.model import Network
from pipeledger.scenarios.study import Study


def demands_by_category(study: Study, network: Network, faults: Faults) -> dict[str, Ints]:
    """For each of `demand.categories`, its positions in the network's demands.

    A category is known by its name in any letter case, or else by the ID of its pattern.
    """
    wanted = {name.casefold(): name for name in study.spec.demand.categories}
    if not wanted:
        return {}
    demands = network.demands
    pattern_ids = ["", *network.translation.ids[PATTERN]]
    patterns = [pattern_ids[pattern] for pattern in demands.pattern.tolist()]
    category_of = np.array(
        [
            wanted.get(name.casefold()) or wanted.get(pattern.casefold(), "")
            for name, pattern in zip(demands.name, patterns, strict=True)
        ]
    )
    by_category = {name: np.flatnonzero(category_of == name) for name in wanted.values()}
    for name in (name for name, positions in by_category.items() if not len(positions)):
        known = list(filter(None, dict.fromkeys([*demands.name, *patterns])))
        advice = f" There are: {listed(known)}." if known else " Name categories in [DEMANDS]."
        faults.add(
            study.place("demand", "categories", name),
            f"no demand has the category or pattern '{name}'.{suggestion(name, known) or advice}",
        )
    return by_category
