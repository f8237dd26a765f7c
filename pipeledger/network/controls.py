"""The file's controls and rules, as far as they must be moved in time or overruled."""

import math
from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

DAY = 86_400  # s

# A command to a link is one of these two, or else a pump's speed or a valve's setting in the file's
# own units. The values are EPANET's.
OPEN = 1e10
CLOSED = -1e10
# EPANET's codes for the status that a rule gives a link.
RULE_STATUS = {OPEN: 1, CLOSED: 2}


class Trigger(IntEnum):
    """EPANET's codes for what fires a control."""

    BELOW = 0
    ABOVE = 1
    TIME = 2
    CLOCK = 3


class Control(NamedTuple):
    """A line of [CONTROLS]. `number` is EPANET's; `link` and `node` count from 0.

    `value` is a level or a pressure in the file's units, or else seconds.
    """

    number: int
    trigger: Trigger
    link: int
    command: float
    node: int
    value: float


class RuleAction(NamedTuple):
    """A THEN or an ELSE `clause` of a rule, by EPANET's indices. Only `link` counts from 0."""

    clause: str
    rule: int
    position: int
    link: int
    status: int
    setting: float

    @property
    def command(self) -> float:
        """What it tells its link."""
        by_status = {status: command for command, status in RULE_STATUS.items()}
        return by_status.get(self.status, self.setting)


class TimePremise(NamedTuple):
    """A clause of a rule that compares SYSTEM TIME with so many `seconds`.

    `terms` are EPANET's codes for the rest of it.
    """

    rule: int
    position: int
    terms: tuple[int, ...]
    seconds: float


class Timer(NamedTuple):
    """A command that a link gets so many seconds into a run."""

    time: int
    link: int
    command: float


@dataclass(frozen=True)
class Controls:
    """Those that are in force. `duration` is the file's own, in seconds.

    `first_commands` is how each link that they name starts. `levels_by_link` has, by link and
    tank, the levels in metres at which they act on it.
    """

    simple: tuple[Control, ...]
    actions: tuple[RuleAction, ...]
    time_premises: tuple[TimePremise, ...]
    first_commands: dict[int, float]
    levels_by_link: dict[tuple[int, int], list[float]]
    duration: int

    def switch_levels(self, tank: int) -> list[float]:
        """Those of a tank at which any link is acted on."""
        of_links = (levels for (_, node), levels in self.levels_by_link.items() if node == tank)
        return [level for levels in of_links for level in levels]

    def commands_to(self, link: int) -> list[float]:
        """All that controls and rules can tell a link."""
        lines: tuple[Control | RuleAction, ...] = (*self.simple, *self.actions)
        return [line.command for line in lines if line.link == link]

    @cached_property
    def own_timers(self) -> list[Timer]:
        """The controls AT TIME."""
        return [
            Timer(round(control.value), control.link, control.command)
            for control in self.simple
            if control.trigger is Trigger.TIME
        ]

    @cached_property
    def scheduled_links(self) -> list[int]:
        """The links whose state at some time EPANET finds only by running up to that time."""
        timed = (one.link for one in self.simple if one.trigger in (Trigger.TIME, Trigger.CLOCK))
        return sorted({*timed, *(action.link for action in self.actions)})

    @cached_property
    def period(self) -> int:
        """The whole days that the controls AT TIME cover, in seconds."""
        last = max([self.duration, *(timer.time for timer in self.own_timers)])
        return max(math.ceil(last / DAY), 1) * DAY

    def timers(self, start: int, seconds: int) -> list[Timer]:
        """The controls AT TIME of a run that begins at `start`, timed from there.

        A longer run than the file's would leave a pump off for good, so they repeat.
        """
        end = start + seconds
        timers = list(self.own_timers)
        for offset in range(self.period, end + 1, self.period) if end > self.period else ():
            timers += [Timer(offset, link, command) for link, command in self._restarts.items()]
            timers += [timer._replace(time=timer.time + offset) for timer in self.own_timers]
        return [timer._replace(time=timer.time - start) for timer in timers if timer.time >= start]

    @cached_property
    def _restarts(self) -> dict[int, float]:
        """A link that nothing but controls AT TIME works begins each period as it began the run."""
        triggers: dict[int, set[Trigger]] = defaultdict(set)
        for control in self.simple:
            triggers[control.link].add(control.trigger)
        ruled = {action.link for action in self.actions}
        at_period_end = {timer.link for timer in self.own_timers if timer.time == self.period}
        return {
            link: self.first_commands[link]
            for link, of_link in triggers.items()
            if of_link == {Trigger.TIME} and link not in ruled | at_period_end
        }
