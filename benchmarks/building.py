"""A building of 500 fixtures and over 5,000 route segments, against the one-pass method and shortest paths."""

from common import arguments, header, measured, row, scratch
from generated import building

from pipeledger.building.routing import Router, shortest_paths
from pipeledger.building.site import load_site
from pipeledger.building.tree import Tree
from pipeledger.scenarios.inputs import read_inputs
from pipeledger.store.events import EraRecord

RULES = {"velocity": "", "pressure": "supply_pressure = 33"}

if __name__ == "__main__":
    asked = arguments(__doc__, RULES, cases=False)
    header(
        "Limited by", "Segments", "Shortest paths", "One pass", "`plumbing`", "Feasible", "Seconds"
    )
    for name in asked.only:
        with scratch() as folder:
            study = building(folder, fixtures=500, storeys=8, side=19, rules=RULES[name])
            ours, site = (
                measured("plumbing", study, "--ledger", folder / "ledger"),
                load_site(read_inputs(study), EraRecord()),
            )
            one_pass = Router(site)
            list(one_pass.grow())
            others = (
                Tree(site, parent).sized.cost for parent in (shortest_paths(site), one_pass.parent)
            )
            row(
                name,
                len(site.length),
                *others,
                ours.result["total"],
                ours.result["feasible"],
                ours.seconds,
            )
