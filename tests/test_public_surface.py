"""A program written against a release keeps working: its names may gain company, and no more."""

import json

from helpers import DATA
from surface import REQUIRED, functions, surface

import pipeledger as pl


def breaks(released, today, path=()):
    """What was removed or changed. Something that was required may become optional."""
    if not isinstance(released, dict):
        if released not in (today, REQUIRED):
            yield f"{' > '.join(path)} was {released}, and is {today}"
        return
    for name, part in released.items():
        if name in today:
            yield from breaks(part, today[name], (*path, name))
        else:
            yield f"{' > '.join((*path, name))} is gone"


def newly_required(released, today):
    """A new argument or flag of something that was released must have a default."""
    for part in ("functions", "commands", "routes"):
        for owner, old in released[part].items():
            for name, argument in today[part][owner].items():
                was_required = old.get(name, {}).get("default") == REQUIRED
                if argument["default"] == REQUIRED and not was_required:
                    yield f"{part} > {owner} > {name}"


def test_every_released_name_still_works(tmp_path):
    today = surface(tmp_path)
    releases = sorted(DATA.glob("surface-*.json"))
    assert releases
    for path in releases:
        released = json.loads(path.read_text(encoding="utf-8"))
        assert list(breaks(released, today)) == []
        assert list(newly_required(released, today)) == []


def test_a_lost_argument_or_a_changed_default_is_noticed(monkeypatch):
    released = functions()
    monkeypatch.setattr(pl, "runs", lambda: None, raising=False)
    monkeypatch.setattr(pl, "log", lambda run, *, ledger="here": None, raising=False)
    assert list(breaks(released, functions())) == [
        "log > ledger > default was None, and is 'here'",
        "runs > archived is gone",
        "runs > ledger is gone",
    ]
