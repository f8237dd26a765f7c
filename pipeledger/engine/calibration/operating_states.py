"""How tanks and pumps stood at each moment at which something was read.

Tanks are held at their logged levels. Otherwise a pump that switched a minute later would make the
misfit jump, and an early error would colour every later reading.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pipeledger.engine.calibration.observations import Observations
from pipeledger.network.controls import CLOSED, OPEN
from pipeledger.network.model import DAY, Network
from pipeledger.network.operation import own_duration
from pipeledger.network.solver import Solver
from pipeledger.network.state import Loading, Pipework
from pipeledger.scenarios.quantities import SECONDS_PER_HOUR

_LEVEL_KNOWN_FOR_S = 2 * SECONDS_PER_HOUR  # on either side of a reading
_LONGEST_GAP_FOLLOWED_S = DAY
# A full tank's inlet is shut, as is an empty one's outlet. A gauge can seldom say whether it is.
_AT_LIMIT_WITHIN_M = 0.03
_MAY_BE_AT_LIMIT_WITHIN_M = 0.2


class Follower:
    """Follows one model through the day. `first` is how its own run begins."""

    def __init__(
        self, network: Network, solver: Solver, pipework: Pipework, first: Loading
    ) -> None:
        self._network = network
        self._solver = solver
        self._pipework = pipework
        self._first = first
        self._cycle = own_duration(network)
        self._run = solver.run(pipework, first, self._cycle, keep_commands=True)

    def unlogged(self, time: int) -> Loading:
        """As in the model's own run."""
        time %= self._cycle
        run = self._run
        return replace(
            self._first, time=time, levels=run.levels_at(time), commands=run.commands_at(time)
        )

    def states(
        self, observations: Observations, corrected: Callable[[int, Loading], Loading]
    ) -> dict[int, Loading]:
        """By time. Each is run on from the last, is given its logged levels, and is corrected."""
        states: dict[int, Loading] = {}
        last = None
        _, lowest, highest = self._network.tank_levels
        for time in dict.fromkeys(moment.time for moment in observations.moments):
            state = self.unlogged(time)
            logged = _logged_at(observations, time)
            if logged and last is not None and time - last <= _LONGEST_GAP_FOLLOWED_S:
                run = self._solver.run(self._pipework, states[last], time - last, True)
                end = int(run.times[-1])
                state = replace(state, levels=run.levels_at(end), commands=run.commands_at(end))
            levels = np.array(state.levels)
            levels[list(logged)] = list(logged.values())
            levels = np.where(levels > highest - _AT_LIMIT_WITHIN_M, highest, levels)
            levels = np.where(levels < lowest + _AT_LIMIT_WITHIN_M, lowest, levels)
            states[time] = corrected(time, replace(state, levels=levels))
            last = time
        return states


def _logged_at(observations: Observations, time: int) -> dict[int, float]:
    return {
        tank: float(np.interp(time, times, levels))
        for tank, (times, levels) in observations.logged_levels.items()
        if np.abs(times - time).min() <= _LEVEL_KNOWN_FOR_S
    }


def switched(network: Network, state: Loading) -> Iterator[Loading]:
    """With some controlled links in their other status, or one tank just at its limit or not."""
    controls = network.controls
    for links in _switched_together(network):
        others = {}
        for link in links:
            on = next((one for one in controls.commands_to(link) if one != CLOSED), OPEN)
            is_off = state.commands.get(link, controls.first_commands[link]) == CLOSED
            others[link] = on if is_off else CLOSED
        yield replace(state, commands={**state.commands, **others})
    _, lowest, highest = network.tank_levels
    now = np.array(state.levels)
    for limits, inwards in ((highest, -1), (lowest, 1)):
        for tank in np.flatnonzero(np.abs(now - limits) < _MAY_BE_AT_LIMIT_WITHIN_M):
            levels = now.copy()
            levels[tank] = limits[tank] + inwards * _AT_LIMIT_WITHIN_M * (now[tank] == limits[tank])
            yield replace(state, levels=levels)


def _switched_together(network: Network) -> list[tuple[int, ...]]:
    """Each controlled link, and those that one level works, as a pump and its bypass."""
    controls = network.controls
    by_level = defaultdict(list)
    for (link, tank), levels in controls.levels_by_link.items():
        by_level[tank, *sorted(levels)].append(link)
    groups = [tuple(links) for links in by_level.values() if len(links) > 1]
    return [*((link,) for link in controls.first_commands), *groups]
