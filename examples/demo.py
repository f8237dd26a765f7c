"""Plan a real town under three futures, compare the plans, ask one why, and write a report.

Usage: python examples/demo.py FOLDER
"""

import sys
from pathlib import Path

import pipeledger
from pipeledger.reports.answers.terminal import Terminal
from pipeledger.reports.wording.gist import Gist

QUICK = 0  # the least effort: a first design, timed and trimmed


def unused_subfolder(parent: Path) -> Path:
    """The first of 1, 2, 3... that is not there yet, so that the demo can be run again."""
    number = 1
    while (parent / str(number)).exists():
        number += 1
    return parent / str(number)


folder = unused_subfolder(Path(sys.argv[1]))
ledger = folder / "ledger"
terminal = Terminal()

# Plan each of the study's scenarios, and set the plans side by side.
study = pipeledger.init("example:town", folder)
terminal.say("Planning 1,156 pipes over 20 years in three futures, each year run for three days...")
plans = pipeledger.plan(study, all=True, name="town", effort=QUICK, ledger=ledger)
terminal.say(f"\nThe plan for the study's own future, {plans[0].run}", "bold")
terminal.answers(Gist(**plans[0].gist))

comparison = pipeledger.compare(plans, ledger=ledger)
terminal.say("\nIn the other futures", "bold")
for finding in comparison.findings:
    terminal.say(finding)
regret = comparison.regret_grid()
terminal.table(regret, "Each plan (rows) in each future, over the best there", exact=True)

# Ask the second plan for the reason behind its dearest work.
plan = plans[1]
dearest_pipe = plan.works.sort_values("cost").iloc[-1]["pipe"]
terminal.say(f"\nWhy {dearest_pipe} in {plan.run}?", "bold")
terminal.show(pipeledger.why(plan, dearest_pipe, ledger=ledger))

report = pipeledger.report(plans, output=folder / "report.html", ledger=ledger)
terminal.say(f"\nThe report is {report}", "bold")
program = Path(sys.executable).with_name("pipeledger")
terminal.say(f"To explore the runs: {program} serve --ledger {ledger}")
