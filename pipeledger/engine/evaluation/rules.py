"""The version of the rules by which plans are solved and priced.

Every run records the rules that it was made under. A change that can give a recorded run another
pressure, cost or verdict adds an entry here, so that solving an older run again shows a correction
and is not taken for damage.
"""

# What each version corrected in the one before.
CORRECTIONS = {
    2: (
        "works on a pipe build on those before them",
        "a branch's changes apply only from its fork",
        "an order that lacks money, crews or lead time waits, and its years fail until it has them",
        "the limit on unit head loss holds in every section of a pipe and in its parallel main",
    ),
    3: (
        "a study with no conditions gets the network's own run where no snapshot will do",
        "a snapshot has timed controls and rules as they stand at its time",
        "a run is at the file's own accuracy, checks each node whenever it draws water, and fails "
        "if it is unstable",
        "limits hold at full demand, even if the file's demand is pressure-driven",
        "negative demands do not grow, unless demand.grow_inflows is set",
        "nothing reopens a link or a source that is out of service",
        "static pressure is taken with tanks full and no outflow, and NBR 12218:1994 in kPa",
        "a reservoir's head pattern puts no pressure on its pipes",
        "pump energy includes the water that tanks lose over the run, at its own lift",
    ),
    4: (
        "a split pipe, or one with a loss_factor, leaks no more than its real length does",
        "a range in [STATUS] means the links that EPANET takes it to",
        "a material follows the law of any of its usual names, or of its family",
        "a placeholder year of laying, such as 0 or 9999, is unknown",
        "a register's status column is not taken for the role",
        "a catalog's diameter beside a wall thickness or an SDR is the outside one",
        "a modelling stub gets no work, and has no limit on velocity or head loss",
        "a tank that the table of nodes exempts may run dry",
    ),
    5: (
        "no junction may fall below zero pressure, and no pump run past the end of its curve",
        "no water comes from an empty tank",
        "links that switch together stay together",
        "an incident with no time comes at its own worst hour",
        "a run sees each change of pattern on time, and ends when the study says",
        "the network's own run, and its peak hour, cover its longest pattern",
        "a study with no conditions checks its greatest pressures in the quietest hour too",
        "a link with levels by the time of day starts a run as those levels call for",
        "a pump with a generator keeps its speed, and its bypass stays shut",
        "equipment on a pipe is not built while its street is closed",
        "water that a full tank spills earns no credit for its energy",
        "a booster pays the price of the dearest pump where [ENERGY] has no global price",
        "a new pump's default rating is the most that it draws anywhere on its curve",
        "residual value never repays a work in full, and a study of no years has none",
        "a date cell of a workbook, and a count of days or milliseconds, is read as its date",
        "a GIS's own column of lengths is in its layer's units",
        "a shapefile's deleted records, and a GeoPackage's latest edits, are heeded",
        "a repeated row of a main or a break counts once, and no main is safer for its breaks",
        "years before a log of breaks began do not count as years with no breaks",
        "where the default pattern is missing, demands stay constant with equipment too",
    ),
    6: ("a pump that leaves its curve today is not blamed for a flow that its lift contradicts",),
    7: (
        "a pipe that is replaced, lined or left out no longer has the leaks of [LEAKAGE]",
        "a tank that is exempt may stand full under a timetable",
    ),
}
RULES = max(CORRECTIONS)
SAFEGUARDS_SINCE = 5


def corrections_since(rules: int) -> list[str]:
    """What has been corrected since a run was made under some version."""
    return [text for version, texts in CORRECTIONS.items() if version > rules for text in texts]
