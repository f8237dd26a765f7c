"""Reading a project's controls, and giving its links their commands."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from pipeledger.arrays import Ints
from pipeledger.network.controls import (
    CLOSED,
    DAY,
    OPEN,
    RULE_STATUS,
    Control,
    Controls,
    RuleAction,
    TimePremise,
    Timer,
    Trigger,
)
from pipeledger.network.model import LinkKind, Network
from pipeledger.network.toolkit import FRESH_FLOWS, Count, Link, LinkState, Project, Time

# EPANET's codes for the parts of a rule.
_ABOUT_A_NODE = 6
_LEVEL = 3
_SYSTEM_TIME = 9
_NO_STATUS = -1
_NO_SETTING = -1e10


def read_controls(
    project: Project, text: str, link_kind: Ints, tanks: Ints, metres: float
) -> Controls:
    """The project was opened on the translated `text`, whose unit of length is so many `metres`."""
    simple = []
    levels: dict[tuple[int, int], list[float]] = defaultdict(list)
    for number in range(1, project.call("getcount", Count.CONTROLS) + 1):
        if project.call("getcontrolenabled", number):
            trigger, link, command, node, value = project.call("getcontrol", number)
            if link_kind[link - 1] == LinkKind.PUMP and not command:
                command = CLOSED
            simple.append(Control(number, Trigger(trigger), link - 1, command, node - 1, value))
            levels[link - 1, node - 1].append(value * metres)

    actions = list(_rule_actions(project, text))
    time_premises = []
    for rule in range(1, project.call("getcount", Count.RULES) + 1):
        premise_count, *_ = project.call("getrule", rule)
        for position in range(1, premise_count + 1):
            *terms, value = project.call("getpremise", rule, position)
            _, about, node, variable, _, _ = terms
            if variable == _SYSTEM_TIME:
                time_premises.append(TimePremise(rule, position, tuple(terms), value))
            elif (about, variable) == (_ABOUT_A_NODE, _LEVEL):
                for link in {action.link for action in actions if action.rule == rule}:
                    levels[link, node - 1].append(value * metres)

    first_commands = {}
    if named := {one.link for one in simple} | {action.link for action in actions}:
        project.call("openH")
        project.call("initH", FRESH_FLOWS)
        first_commands = read_commands(project, link_kind, sorted(named))
        project.call("closeH")
    return Controls(
        simple=tuple(simple),
        actions=tuple(actions),
        time_premises=tuple(time_premises),
        first_commands=first_commands,
        levels_by_link={key: found for key, found in levels.items() if key[1] in tanks},
        duration=project.call("gettimeparam", Time.DURATION),
    )


def _rule_actions(project: Project, text: str) -> Iterator[RuleAction]:
    """The binding cuts the setting of a THEN clause to a whole number, so the text gives those."""
    rule = 0
    clause = None
    position = 0
    for line in text[text.index("[RULES]") :].splitlines():
        keyword, *words = line.partition(";")[0].lower().split()
        if keyword == "rule":
            rule += 1
            clause = None
        elif keyword in ("then", "else"):
            clause = keyword
            position = 0
        is_action = keyword in ("then", "else", "and")
        if clause and is_action and project.call("getruleenabled", rule):
            position += 1
            link, status, _ = project.call(f"get{clause}action", rule, position)
            setting = float(words[-1]) if status == _NO_STATUS else _NO_SETTING
            yield RuleAction(clause, rule, position, link - 1, status, setting)


def read_commands(project: Project, link_kind: Ints, links: Iterable[int]) -> dict[int, float]:
    """What each link was last told."""
    return {
        link: command_of(
            link_kind[link],
            project.call("getlinkvalue", link + 1, Link.STATE),
            project.call("getlinkvalue", link + 1, Link.SETTING),
        )
        for link in links
    }


def command_of(kind: int, state: float, setting: float) -> float:
    """A link that a full tank or a high head stops has still been told to be open."""
    status = CLOSED if state == LinkState.CLOSED else OPEN
    if kind == LinkKind.PUMP:
        return setting if setting and status == OPEN else CLOSED
    if kind in (LinkKind.CHECK_VALVE_PIPE, LinkKind.PIPE, LinkKind.GPV):
        return status
    # A valve that is held open or closed shows a setting of zero.
    return setting if setting or state == LinkState.REGULATING else status


def give_commands(project: Project, commands: Mapping[int, float]) -> None:
    """They last until a control acts, or the project is initialised again."""
    for link, command in commands.items():
        if command in (OPEN, CLOSED):
            project.call("setlinkvalue", link + 1, Link.STATUS, float(command == OPEN))
        else:
            project.call("setlinkvalue", link + 1, Link.SETTING, command)


def _as_rule_action(command: float) -> tuple[int, float]:
    """The status and the setting with which a rule gives a command."""
    if command in RULE_STATUS:
        return RULE_STATUS[command], _NO_SETTING
    return _NO_STATUS, command


class ControlUpdater:
    """Moves a project's controls to a solve's time zero, and holds some links shut or running.

    Controls on such a link are made to give it that one command. Disabling them would not do, since
    EPANET still obeys a disabled control on a junction's pressure.
    """

    def __init__(self, project: Project, network: Network) -> None:
        self._project = project
        self._network = network
        self._controls = network.controls
        self._start = 0
        self._held: dict[int, float] = {}  # by link, the one command that it may get
        self._timers = network.controls.own_timers
        self._added: list[int] = []  # the numbers of the controls that stand in for those AT TIME
        self._speed_patterns = {
            pump: project.call("getlinkvalue", pump + 1, Link.PATTERN)
            for pump in network.pumps.tolist()
        }
        self._can_reopen = frozenset({*network.controls.first_commands, *self._speed_patterns})

    def update(
        self, start: int, seconds: int, shut: Iterable[int], speeds: Mapping[int, float]
    ) -> None:
        """For a solve that begins `start` seconds into the file's run, and lasts for `seconds`.

        `speeds` are those of the pumps that run throughout.
        """
        held = {**speeds, **dict.fromkeys(self._can_reopen.intersection(shut), CLOSED)}
        for link in held.keys() | self._held.keys():
            if held.get(link) != self._held.get(link):
                self._overrule(link, held.get(link))
        self._held = held
        if start != self._start:
            self._move_clocks(start)
        if self._controls.own_timers:
            timers = [one for one in self._controls.timers(start, seconds) if one.link not in held]
            if timers != self._timers:
                self._replace_timers(timers)

    def _overrule(self, link: int, command: float | None) -> None:
        project = self._project
        for number, trigger, target, own, node, value in self._controls.simple:
            if target == link and trigger is not Trigger.TIME:
                given = own if command is None else command
                project.call("setcontrol", number, trigger, link + 1, given, node + 1, value)
        for clause, rule, position, target, status, setting in self._controls.actions:
            if target == link:
                action = (status, setting) if command is None else _as_rule_action(command)
                project.call(f"set{clause}action", rule, position, link + 1, *action)
        if link in self._speed_patterns:
            pattern = self._speed_patterns[link] if command is None else 0.0
            project.call("setlinkvalue", link + 1, Link.PATTERN, pattern)

    def _move_clocks(self, start: int) -> None:
        clock_start = (self._network.clock_start + start) % DAY
        self._project.call("settimeparam", Time.CLOCK_START, clock_start)
        for rule, position, terms, seconds in self._controls.time_premises:
            self._project.call("setpremise", rule, position, *terms, seconds - start)
        self._start = start

    def _replace_timers(self, timers: list[Timer]) -> None:
        project = self._project
        are_own = timers == self._controls.own_timers
        for control in self._controls.simple:
            if control.trigger is Trigger.TIME:
                project.call("setcontrolenabled", control.number, int(are_own))
        while self._added:
            project.call("deletecontrol", self._added.pop())
        for time, link, command in () if are_own else timers:
            number = project.call("addcontrol", Trigger.TIME, link + 1, command, 0, float(time))
            self._added.append(number)
        self._timers = timers
