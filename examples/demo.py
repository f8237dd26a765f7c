"""Plan a real town under three futures, compare the plans, ask one why, and write a report.

Usage: python examples/demo.py FOLDER
"""

import sys
from itertools import count
from pathlib import Path

import pipeledger
from pipeledger.reports.terminal import Terminal

folder = next(path for n in count(1) if not (path := Path(sys.argv[1]) / str(n)).exists())
ledger, terminal = folder / "ledger", Terminal()

study = pipeledger.init("example:town", folder)
terminal.say(
    "Planning 1,156 pipes over 20 years in three futures, with a short time limit on each..."
)
plans = pipeledger.plan(study, all=True, name="town", time_limit=7, ledger=ledger)
terminal.show(pipeledger.compare(plans, ledger=ledger))

dearest = plans[1].works.sort_values("cost").iloc[-1]["pipe"]
terminal.say(f"\nWhy {dearest} in {plans[1].run}?", "bold")
terminal.show(pipeledger.why(plans[1], dearest, ledger=ledger))

terminal.say(
    f"\nThe report is {pipeledger.report(plans, output=folder / 'report.html', ledger=ledger)}",
    "bold",
)
terminal.say(
    f"To explore the runs: {Path(sys.executable).with_name('pipeledger')} serve --ledger {ledger}"
)
