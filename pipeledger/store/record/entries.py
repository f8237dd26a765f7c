"""The journal on disk. Each entry is one event in a file of its own, so journals merge as sets.

journal/HASH.parquet       an entry; its `previous` is the last that its writer knew of
seals/journal/HASH         the SHA-256 of that file
signatures/HASH.txt        a signed decision's statement, and beside it HASH.txt.sig
"""

import hashlib
import json
from datetime import datetime
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from pipeledger.errors import LedgerError
from pipeledger.store.events.journal import AboutRun, DecisionMade
from pipeledger.store.files import publish_once, writing_to
from pipeledger.store.ledger import Ledger
from pipeledger.store.rows import Row, decode

SHORT_ID_DIGITS = 8

Kind = TypeVar("Kind", bound=AboutRun, covariant=True)


class Entry(NamedTuple, Generic[Kind]):
    """An event of the journal, with the row that has its time, author and hash."""

    row: Row
    event: Kind

    @property
    def id(self) -> str:
        """The first digits of its hash, by which people name it."""
        return self.row.hash[:SHORT_ID_DIGITS]


def entry_files(ledger: Ledger) -> list[Path]:
    """In no order that means anything."""
    return sorted((ledger.path / "journal").glob("[0-9a-f]*.parquet"))


def entry_path(ledger: Ledger, entry_hash: str) -> Path:
    """Where an entry is, or would be."""
    return ledger.path / "journal" / f"{entry_hash}.parquet"


def entry_seals(ledger: Ledger) -> Path:
    """The folder of seals, without which a lost entry would leave no trace."""
    return ledger.path / "seals" / "journal"


def read_entry(path: Path, with_series: bool = False) -> Entry[AboutRun]:
    """Raises `LedgerError` if the file holds anything but one entry."""
    rows = list(decode(path, with_series))
    event = rows[0].event if len(rows) == 1 else None
    if not isinstance(event, AboutRun):
        raise LedgerError(f"{path} is no entry of the journal. Run `pipeledger verify`.")
    return Entry(rows[0], event)


def store_entry(ledger: Ledger, entry: Entry[AboutRun], data: bytes) -> None:
    """Write whatever the ledger lacks of an entry. `data` is the content of its file."""
    path = entry_path(ledger, entry.row.hash)
    with writing_to(ledger.path):
        publish_once(path, data)
        for copy, content in signature_files(ledger, entry).items():
            publish_once(copy, content)
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        publish_once(entry_seals(ledger) / entry.row.hash, digest.encode())


def signature_files(ledger: Ledger, entry: Entry[AboutRun]) -> dict[Path, bytes]:
    """A signed decision as the two files that ssh-keygen takes. Other entries have none."""
    row, event = entry
    if not (isinstance(event, DecisionMade) and event.signature):
        return {}
    path = ledger.path / "signatures" / f"{row.hash}.txt"
    return {
        path: statement_of(event, row.run, row.author, row.time).encode(),
        path.with_suffix(".txt.sig"): event.signature.encode(),
    }


def statement_of(decision: DecisionMade, run: str, author: str, time: datetime) -> str:
    """What is signed. It is part of the format. Text is quoted, so that none can add a line."""
    fields = {
        "decision": "approved" if decision.approved else "rejected",
        "run": run,
        "head": decision.head,
        "by": author,
        "time": f"{time.isoformat(timespec='microseconds')}Z",
        "text": decision.text,
    }
    return json.dumps(fields, indent=1, ensure_ascii=False) + "\n"
