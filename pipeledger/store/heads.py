"""The ledger's head hash, and whether a ledger still holds the history that had some head.

A head is a chain over the endings that a ledger had, in order of time. A merge puts other endings
among them, so it first keeps each side's own order, as heads/HEAD.json.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import accumulate, islice, takewhile
from pathlib import Path
from typing import NamedTuple

from pipeledger.store.events import RunFinished
from pipeledger.store.files import publish_once, writing_to
from pipeledger.store.folders import commit_files
from pipeledger.store.ledger import Ledger
from pipeledger.store.record.entries import entry_files
from pipeledger.store.rows import last_stamp

_HEAD_OF_NOTHING = hashlib.sha256(b"").hexdigest()
_MOST_HASHES_TRIED = 500_000  # by each search for a head; under a second


class Ending(NamedTuple):
    """The last event of a finished run, or an entry of the journal, and the `file` that has it."""

    time: datetime
    hash: str
    file: Path


def endings_of(ledger: Ledger) -> list[Ending]:
    """Read without an audit."""
    last_commits = (file for folder in ledger.folders() for file in commit_files(folder)[-1:])
    entries = set(entry_files(ledger))
    endings = []
    for file in (*last_commits, *entries):
        event_type, time, last_hash = last_stamp(file)
        if file in entries or event_type == RunFinished.__name__:
            endings.append(Ending(time, last_hash, file))
    return endings


def order_of(endings: Iterable[Ending]) -> list[str]:
    """Their hashes, each once, in the order in which a head takes them."""
    return list(dict.fromkeys(ending.hash for ending in sorted(endings)))


def head_of(order: Sequence[str]) -> str:
    """Each hash, hashed together with the head before it."""
    *_, head = _heads_along(order)
    return head


def keep_order(ledger: Ledger, order: Sequence[str]) -> None:
    """Note an order, so that each head along it can be verified whatever comes among them."""
    if order:
        with writing_to(ledger.path):
            path = ledger.path / "heads" / f"{head_of(order)}.json"
            publish_once(path, json.dumps(order).encode())


def kept_orders(ledger: Ledger) -> dict[Path, list[str] | None]:
    """By file. One that does not give the head in its name is None."""
    paths = sorted((ledger.path / "heads").glob("[0-9a-f]*.json"))
    return {path: _order_in(path) for path in paths}


def has_had(head: str, endings: Sequence[Ending], kept: Iterable[Sequence[str]]) -> bool:
    """Whether some of the endings give a head. Any that do are proof, however they were found."""
    order = order_of(endings)
    held = set(order)
    if any(head in _heads_along(takewhile(held.__contains__, one)) for one in (order, *kept)):
        return True
    # Runs that were copied in by hand have left no order.
    searches = (_heads_as_files_came(endings), _heads_without_a_few(order))
    return any(head in islice(search, _MOST_HASHES_TRIED) for search in searches)


def _linked(head: str, ending_hash: str) -> str:
    return hashlib.sha256((head + ending_hash).encode()).hexdigest()


def _heads_along(order: Iterable[str]) -> Iterator[str]:
    return accumulate(order, _linked, initial=_HEAD_OF_NOTHING)


def _order_in(path: Path) -> list[str] | None:
    try:
        order = json.loads(path.read_bytes())
        return list(order) if head_of(order) == path.stem else None
    except (OSError, ValueError, TypeError):
        return None


def _heads_as_files_came(endings: Sequence[Ending]) -> Iterator[str]:
    by_arrival = sorted(endings, key=lambda ending: ending.file.stat().st_ctime_ns)
    for count in reversed(range(len(by_arrival))):
        yield from _heads_along(order_of(by_arrival[:count]))


def _heads_without_a_few(order: Sequence[str]) -> Iterator[str]:
    """With one of them left out, then with any two, and so on."""
    # Each start is a head, and the position after the one that is left out next.
    starts = list(enumerate(_heads_along(order), 1))
    while starts:
        further = []
        for first, head in starts:
            for position in range(first, len(order)):
                further.append((position + 1, head))
                head = _linked(head, order[position])
                yield head
        starts = further
