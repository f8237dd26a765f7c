"""Everything that a ledger can say.

Events are frozen, named in the past tense, and hold users' IDs and calendar years. An event's type
is its class's plain name.

To change a payload, raise its `version` and register a function in `UPGRADES` that brings the
older payload up by one version. Stored events are never rewritten: Python and the SQL views both
apply the upgrades as they read.
"""

from pipeledger.store.events.failures import CasesFailed
from pipeledger.store.events.forecasts import (
    AgeingRate,
    Backtest,
    BreaksExpected,
    BreaksFitted,
    FittedTerm,
    MainsRecorded,
    RowsNoted,
)
from pipeledger.store.events.fronts import FrontPoint, FrontTraced
from pipeledger.store.events.futures import (
    FutureTried,
    Ordering,
    SafetyAssessed,
    Sample,
    ScenarioOutcome,
    TippingFound,
    TriggerSet,
    WorksChanged,
)
from pipeledger.store.events.operation import (
    Leeway,
    LinkTimetable,
    TimetablesFollowed,
    WaterAgesFound,
)
from pipeledger.store.events.parts import (
    Candidate,
    EraRecord,
    Event,
    Fact,
    Failure,
    NewerEvent,
    Payload,
    WorkRecord,
)
from pipeledger.store.events.programmes import (
    BacklogFound,
    BudgetPoint,
    BudgetsCompared,
    HydrantsChecked,
    ProjectExplained,
    RulesCosted,
    ZoneRecord,
    ZonesAssessed,
)
from pipeledger.store.events.runs import (
    Alternative,
    CostAssessed,
    CriticalityFound,
    DesignStarted,
    ExtendedPeriodChecked,
    NetworkRecorded,
    NoWorks,
    PumpsTraced,
    RunFinished,
    RunStarted,
    SegmentsSized,
    StateSolved,
    StepTaken,
    TanksTraced,
    WaterSaved,
    WorkBuilt,
    WorkExplained,
    YearAssessed,
)
from pipeledger.store.events.supply import WaterBalanced, ZoneBalance
from pipeledger.store.events.versions import TYPES, UPGRADES, revive

__all__ = [
    "TYPES",
    "UPGRADES",
    "AgeingRate",
    "Alternative",
    "BacklogFound",
    "Backtest",
    "BreaksExpected",
    "BreaksFitted",
    "BudgetPoint",
    "BudgetsCompared",
    "Candidate",
    "CasesFailed",
    "CostAssessed",
    "CriticalityFound",
    "DesignStarted",
    "EraRecord",
    "Event",
    "ExtendedPeriodChecked",
    "Fact",
    "Failure",
    "FittedTerm",
    "FrontPoint",
    "FrontTraced",
    "FutureTried",
    "HydrantsChecked",
    "Leeway",
    "LinkTimetable",
    "MainsRecorded",
    "NetworkRecorded",
    "NewerEvent",
    "NoWorks",
    "Ordering",
    "Payload",
    "ProjectExplained",
    "PumpsTraced",
    "RowsNoted",
    "RulesCosted",
    "RunFinished",
    "RunStarted",
    "SafetyAssessed",
    "Sample",
    "ScenarioOutcome",
    "SegmentsSized",
    "StateSolved",
    "StepTaken",
    "TanksTraced",
    "TimetablesFollowed",
    "TippingFound",
    "TriggerSet",
    "WaterAgesFound",
    "WaterBalanced",
    "WaterSaved",
    "WorkBuilt",
    "WorkExplained",
    "WorkRecord",
    "WorksChanged",
    "YearAssessed",
    "ZoneBalance",
    "ZoneRecord",
    "ZonesAssessed",
    "revive",
]
