"""Make a town's master plan, read a project's sheet, and write the report and the workbook.

Usage: python examples/demo.py FOLDER
"""

import sys
from pathlib import Path

import pipeledger
from pipeledger.reports.answers.terminal import Terminal
from pipeledger.reports.wording.gist import Gist

SECONDS_TO_PLAN = 110


def unused_subfolder(parent: Path) -> Path:
    """The first of 1, 2, 3... that is not there yet, so that the demo can be run again."""
    number = 1
    while (parent / str(number)).exists():
        number += 1
    return parent / str(number)


folder = unused_subfolder(Path(sys.argv[1]))
ledger = folder / "ledger"
terminal = Terminal()

study = pipeledger.init("example:master-plan", folder)
terminal.say("Planning 1,156 pipes over 20 years, with a fire at each of 799 hydrants in turn...")
plan = pipeledger.plan(study, name="town", time_limit=SECONDS_TO_PLAN, ledger=ledger)
terminal.say("\nThe master plan", "bold")
terminal.answers(Gist(**plan.gist))
for finding in plan.findings:
    terminal.say(finding)

projects = plan.projects.nlargest(5, "cost")[["project", "name", "year", "length_m", "cost"]]
terminal.table(projects, f"The dearest of {len(plan.projects)} projects", units=plan.shown_in)
terminal.say("\nThe sheet of the first", "bold")
terminal.show(pipeledger.why(plan, projects["name"].iloc[0], ledger=ledger))

report = pipeledger.report(plan, output=folder / "report.html", ledger=ledger)
workbook = pipeledger.export(plan, folder / "programme.xlsx", ledger=ledger)
terminal.say(f"\nEvery project has a sheet in {report} and in {workbook}", "bold")
program = Path(sys.executable).with_name("pipeledger")
terminal.say(f"To explore the run: {program} serve --ledger {ledger}")
