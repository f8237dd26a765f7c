"""`plumbing` against the one-pass method and shortest paths, in a large building.

It has 500 fixtures and over 5,000 route segments.
"""

from common import arguments, header, measured, row, scratch
from generated import building

from pipeledger.building.routing import Router, shortest_paths
from pipeledger.building.site import Site, load_site
from pipeledger.building.tree import Tree
from pipeledger.scenarios.inputs import read_inputs
from pipeledger.store.events import EraRecord

# By what limits the design, the study's [plumbing] table.
RULES = {"velocity": "", "pressure": "supply_pressure = 33"}


def one_pass_layout(site: Site) -> Tree:
    """The layout of the published method, which connects each fixture once and for all."""
    router = Router(site)
    for _ in router.grow():
        pass
    return router.tree()


def compare(limited_by: str) -> None:
    """Print the cost that each method reaches. All three layouts are sized in the same way."""
    with scratch() as folder:
        study = building(folder, fixtures=500, storeys=8, side=19, rules=RULES[limited_by])
        ours = measured("plumbing", study, "--ledger", folder / "ledger")
        site = load_site(read_inputs(study), EraRecord())
    row(
        limited_by,
        site.route_count,
        Tree(site, shortest_paths(site)).sizing.cost,
        one_pass_layout(site).sizing.cost,
        ours.result["total"],
        ours.result["feasible"],
        ours.seconds,
    )


if __name__ == "__main__":
    asked = arguments(__doc__, RULES, cases=False)
    header(
        "Limited by", "Segments", "Shortest paths", "One pass", "`plumbing`", "Feasible", "Seconds"
    )
    for name in asked.only:
        compare(name)
