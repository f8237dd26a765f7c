"""Which street each pipe lies in, and the years in which it is closed or is being dug anyway."""

from collections.abc import Mapping
from typing import NamedTuple

from pipeledger.errors import Faults, listed, suggestion
from pipeledger.network.model import Network
from pipeledger.scenarios.study import Study
from pipeledger.scenarios.tables import Record
from pipeledger.text import one_spelling


class Streets(NamedTuple):
    """Pipes are known by their positions. `closed` and `discount` are by calendar year."""

    name: dict[int, str]
    closed: dict[int, set[int]]
    discount: dict[int, dict[int, float]]


def read_streets(
    study: Study, network: Network, rows: Mapping[str, Record], faults: Faults, notices: list[str]
) -> Streets:
    """Read the streets from the table of pipes. Each keeps the spelling of its first row."""
    streets = Streets({}, {}, {})
    pipes_in: dict[str | None, list[int]] = {}
    for pipe, row in rows.items():
        if row["street"]:
            link = network.link_number[pipe]
            neighbours = pipes_in.setdefault(one_spelling(row["street"]), [])
            streets.name[link] = streets.name[neighbours[0]] if neighbours else row["street"]
            neighbours.append(link)

    horizon = study.spec.horizon
    planned = range(horizon.start_year, horizon.start_year + horizon.years + 1)
    out_of_horizon = []
    for name, street in study.spec.streets.items():
        pipes = pipes_in.get(one_spelling(name)) or _pipe_called(name, network)
        if not pipes:
            advice = suggestion(name, [*dict.fromkeys(streets.name.values()), *network.link_ids])
            advice = advice or " Give its pipes that `street` in the table of pipes."
            faults.add(
                study.place("streets", name), f"there is no street or pipe '{name}'.{advice}"
            )
        if not any(year in planned for year in (*street.closed, *street.discount)):
            out_of_horizon.append(name)
        for year in street.closed:
            streets.closed.setdefault(year, set()).update(pipes)
        for year, share in street.discount.items():
            of_year = streets.discount.setdefault(year, {})
            of_year |= {pipe: max(share, of_year.get(pipe, 0.0)) for pipe in pipes}
    if out_of_horizon:
        notices.append(
            f"These [streets] name no year from {planned[0]} to {planned[-1]}, and so change "
            f"nothing: {listed(out_of_horizon)}."
        )
    return streets


def _pipe_called(name: str, network: Network) -> list[int]:
    link = network.link_number.get(name)
    return [link] if link is not None and network.is_pipe[link] else []
