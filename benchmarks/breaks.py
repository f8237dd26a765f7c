"""A forecast of breaks, made as of past years, against the breaks that then came."""

from pathlib import Path

import numpy as np
from common import arguments, header, measured, row, scratch

import pipeledger
from pipeledger.records.forecast import load_forecast
from pipeledger.scenarios.inputs import read_inputs
from pipeledger.store.events import EraRecord

LAST_YEARS_FITTED = (2012, 2018)
YEARS_TESTED = 5
SHARES_OF_LENGTH = (0.05, 0.1)
EXPECTED = "SELECT pipe, sum(expected) AS expected FROM break_rates WHERE year <= ? GROUP BY pipe"


def kitchener(cases: Path) -> None:
    study = cases / "kitchener" / "study.toml"
    mains, log, *_ = load_forecast(read_inputs(study), EraRecord(), until=None).recorded
    header("`--until`", "On the worst 5 %", "10 %", "Expected", "Came", "Seconds", "Peak MB")
    for until in LAST_YEARS_FITTED:
        with scratch() as ledger:
            run = measured("forecast", study, "--until", until, "--ledger", ledger)
            by_main = pipeledger.sql(EXPECTED, [until + YEARS_TESTED], ledger=ledger)
        is_there = mains.laid <= until
        expected = by_main.set_index("pipe").expected[mains.ids].to_numpy()[is_there]
        came = log.counts[is_there, until + 1 - log.since :][:, :YEARS_TESTED].sum(axis=1)
        length = mains.length[is_there]
        worst_first = np.argsort(-expected / length)
        caught = np.interp(
            SHARES_OF_LENGTH,
            length[worst_first].cumsum() / length.sum(),
            came[worst_first].cumsum() / came.sum(),
        )
        shares = (f"{100 * share:.1f} %" for share in caught)
        row(until, *shares, expected.sum(), came.sum(), run.seconds, run.megabytes)


if __name__ == "__main__":
    kitchener(arguments(__doc__, ["kitchener"]).cases)
