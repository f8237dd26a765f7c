"""A ledger of 1,000 runs and as many notes, against one of 10: listing, status and merging."""

from pathlib import Path

from common import arguments, header, measured, row, scratch

import pipeledger as pl
from pipeledger.store.events.journal import NoteAdded
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.record.journal import Journal
from pipeledger.store.writer import Writer

SIZES = (10, 1000)
RUNS_FOR_EACH_BRANCH = 3


def fill(path: Path, study: Path, size: int) -> None:
    """With the events of one plan and of one branch, written again under other names."""
    plan = pl.plan(study, effort=0.2, name="plan", ledger=path)
    pl.branch(plan, year=2035, set={"demand.growth": 0.03}, effort=0.2, name="branch", ledger=path)
    ledger = Ledger(path)
    events = {
        name: [one.event for one in History.read(ledger, name).rows if one.run == name]
        for name in ("plan", "branch")
    }
    journal = Journal(ledger)
    for number in range(size - len(events)):
        name = f"run {number}"
        started, *rest = events["plan" if number % RUNS_FOR_EACH_BRANCH else "branch"]
        with Writer(ledger, name).start(started) as writer:
            for event in rest:
                writer.append(event)
        note = NoteAdded(run_id=ledger.stream(name).id, text="Seen.")
        journal.add(name, "a reviewer", lambda _, note=note: note)
    pl.adopt(plan, ledger=path)
    pl.built(plan.works.head(2), ledger=path)
    pl.adopt("branch", ledger=path)


def bundle_of(study: Path, name: str, folder: Path) -> Path:
    elsewhere = folder / "elsewhere"
    pl.plan(study, effort=0.2, name=name, ledger=elsewhere)
    return pl.export(name, folder / f"{name}.ledger.zip", ledger=elsewhere).path


def main() -> None:
    arguments(__doc__, ["commands"], cases=False)
    with scratch() as folder:
        study = pl.init("example:village", folder / "village").path
        for size in SIZES:
            fill(folder / str(size), study, size)
        commands = {
            "`runs`": ["runs"],
            "`status`": ["status"],
            "`why`": ["why", "branch", "P3"],
            "`merge`, of one run's bundle": ["merge", bundle_of(study, "theirs", folder)],
            "the same, with a name that is taken": ["merge", bundle_of(study, "plan", folder)],
            "`verify`": ["verify"],
        }
        header("Command", *(f"Seconds, {size:,} runs" for size in SIZES), "Ratio")
        for label, words in commands.items():
            small, large = (measured(*words, "--ledger", folder / str(n)).seconds for n in SIZES)
            row(label, f"{small:.1f}", f"{large:.1f}", f"{large / small:.1f}")


if __name__ == "__main__":
    main()
