"""The words that events use for actions, limits, steps and runs.

Events hold them as plain text, so that a ledger still opens when it has a word that was added by
a later release or by someone's own method, requirement or kind of work. A value is never renamed.
"""

from enum import StrEnum


class RunKind(StrEnum):
    """The command that made a run. A `check` is never stored."""

    CHECK = "check"
    DESIGN = "design"
    PLAN = "plan"
    EVALUATE = "evaluate"
    REPLAY = "replay"
    BRANCH = "branch"
    SWEEP = "sweep"
    PLUMBING = "plumbing"
    FORECAST = "forecast"
    REBASE = "rebase"
    FRONT = "front"
    CALIBRATE = "calibrate"


class Action(StrEnum):
    """What a work does. `keep` is the option of having no work."""

    KEEP = "keep"
    NEW = "new"
    OMIT = "omit"
    LINE = "line"
    REPLACE = "replace"
    PARALLEL = "parallel"
    # Equipment
    ENLARGE_TANK = "enlarge_tank"
    NEW_TANK = "new_tank"
    ADD_PUMP = "add_pump"
    REPLACE_PUMP = "replace_pump"
    BOOSTER = "booster"
    REDUCING_VALVE = "reducing_valve"
    SET_VALVE = "set_valve"
    SET_LEVELS = "set_levels"
    SET_TIMETABLE = "set_timetable"
    ADD_DRIVE = "add_drive"
    GENERATOR = "generator"
    NEW_MAIN = "new_main"
    REPAIR_LEAK = "repair_leak"
    SET_STATUS = "set_status"
    SHUT = "shut"


class Limit(StrEnum):
    """What a plan can fail."""

    CONVERGENCE = "convergence"
    UNSTABLE = "unstable"
    VALVE_CAPACITY = "valve_capacity"
    CUT_OFF = "cut_off"
    MIN_PRESSURE = "min_pressure"
    MAX_PRESSURE = "max_pressure"
    MAX_STATIC_PRESSURE = "max_static_pressure"
    MAX_VELOCITY = "max_velocity"
    MAX_UNIT_HEADLOSS = "max_unit_headloss"
    PRESSURE_CLASS = "pressure_class"
    TANK_EMPTY = "tank_empty"
    TANK_RESERVE = "tank_reserve"
    TANK_RECOVERY = "tank_recovery"
    NEGATIVE_PRESSURE = "negative_pressure"
    PUMP_CURVE = "pump_curve"
    MAX_STARTS = "max_starts"
    INTERLOCK = "interlock"
    PATHS = "paths"
    MIN_RESILIENCE = "min_resilience"
    BUDGET = "budget"
    CREWS = "crews"
    LEAD_TIME = "lead_time"
    CLOSED_STREET = "closed_street"
    RELIABILITY = "reliability"
    STORAGE = "storage"
    FIRM_CAPACITY = "firm_capacity"
    MAX_WATER_AGE = "max_water_age"
    MAX_CARBON = "max_carbon"
    MAX_SUPPLY = "max_supply"
    # Of timetables
    DEAD_HEAD = "dead_head"
    OVERFLOW = "overflow"
    DRIVE_RATING = "drive_rating"
    # Rules of practice
    MIN_LENGTH = "min_length"
    MIN_DIAMETER = "min_diameter"
    MAX_STEP = "max_step"
    DIG_AGAIN = "dig_again_after"


class WorkStatus(StrEnum):
    """Of a work that a rebase is told of. Any other work is only planned."""

    COMMITTED = "committed"  # built or on order, so that it needs no more lead time
    PAST = "past"  # paid for before the first year, from which it stands


class Measure(StrEnum):
    """What a trigger watches."""

    DEMAND = "peak demand"
    PRESSURE = "pressure"
    YEAR = "year"


class ChangeReason(StrEnum):
    """Why a rebase changed the works on an asset."""

    GONE = "gone"  # the asset is not in the model
    BUILT = "built"  # it was built otherwise than planned
    IN_MODEL = "in the model"
    PAST = "past"  # it was paid for before the new first year
    NOT_BUILT = "not built"
    NOT_ALLOWED = "not allowed"
    NEEDED = "needed"
    CHEAPER = "cheaper"


class StepKind(StrEnum):
    """How a step of an optimisation changed the works."""

    # Any method
    START = "start"
    UPSIZE = "upsize"
    DOWNSIZE = "downsize"
    RENEW = "renew"  # a lining, or new pipe that is no wider
    TRIM = "trim"
    SPLIT = "split"
    IMPROVE = "improve"
    ADOPT = "adopt"
    SOLVE = "solve"
    FIT = "fit"
    # The classical methods
    CURVE_START = "curve start"
    CURVE = "curve"
    CHECK = "check"
    CONTINUOUS = "continuous"
    ROUND = "round"
    MOVE = "move"
    RETURN = "return"
    OMIT = "omit"
    REBALANCE = "rebalance"
    # Planning
    DEFER = "defer"
    MEND = "mend"
    # Equipment
    EQUIP = "equip"
    TUNE = "tune"
    # Buildings
    CONNECT = "connect"
    SIZE = "size"
    REROUTE = "reroute"


class Sensed(StrEnum):
    """What a sensor reads. The gauge of a hydrant test reads pressure too."""

    PRESSURE = "pressure"
    LEVEL = "level"
    FLOW = "flow"
    TEST = "hydrant test"


class CalibrationStep(StrEnum):
    """What a step of a calibration changed. A suspect is a shut valve or a wrong datum."""

    COHORTS = "cohorts"
    SHUT_VALVE = "shut valve"
    WRONG_DATUM = "wrong datum"
    PIPES = "pipes"
    # A later suspect has cleared an earlier one.
    OPEN_VALVE = "open valve"
    SOUND_DATUM = "sound datum"


class StopReason(StrEnum):
    """Why a search ended before it was done."""

    TIME_LIMIT = "time limit"
    CANCELLED = "cancelled"


# How a run's warnings of these two kinds begin.
FAILING_TODAY = "Failing today, with no works:"
NEXT_STEP = "Next:"
ROUTE_JOINT = " to "  # between the two nodes in the name of a new main
LEAK = "leak"  # the kind of a repair, whose setting is the ID of its pipe
FIRE_FLOW = "fire flow"  # the condition that the cases of [fire] go by
