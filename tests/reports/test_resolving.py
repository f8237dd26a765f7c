"""`verify --resolve` passes over no state."""

import pandas as pd
import pytest

import pipeledger as pl
from pipeledger.engine.evaluation.rules import RULES
from pipeledger.store.events import StateSolved
from pipeledger.store.history import History
from pipeledger.store.ledger import Ledger
from pipeledger.store.writer import Writer


@pytest.fixture
def rewrite(village, ledger):
    """A function that records a run again as `false`, with other events for its last state."""
    no_works = pd.DataFrame(columns=["year", "pipe", "action", "item"])
    pl.evaluate(village, no_works, set={"horizon.years": 1}, name="true")
    history = History.read(Ledger(ledger), "true")

    def record(instead_of, rules=RULES):
        started = history.started.model_copy(update={"rules": rules})
        with Writer(Ledger(ledger), "false").start(started) as run:
            for event in (row.event for row in history.rows[1:]):
                is_last_state = isinstance(event, StateSolved) and event.year == 2028
                for one in instead_of(event) if is_last_state else [event]:
                    run.append(one)
        return pl.verify(resolve=True)

    return record


def with_another(state):
    return [state, state.model_copy(update={"condition": "fire", "family": "fire"})]


@pytest.mark.parametrize(
    ("instead_of", "words"),
    [
        (with_another, "solving again lacks 'fire' in 2028"),
        (lambda state: [], "the record lacks 'peak hour' in 2028"),
    ],
)
def test_a_state_that_only_one_side_has_is_named_and_is_damage(rewrite, instead_of, words):
    found = rewrite(instead_of)
    assert list(found.resolved.agrees) == [True, False]
    assert list(found.resolved.unmatched) == [0, 1]
    assert words in " ".join(found.notes)
    assert not found.ok


def test_under_older_rules_it_is_named_and_is_no_damage(rewrite):
    found = rewrite(with_another, rules=RULES - 1)
    assert list(found.resolved.agrees) == [True, False]
    assert "1 state of the record could not be compared" in " ".join(found.notes)
    assert found.ok
