"""The process that does one job. It reads its order, and later any request to cancel, from standard input."""

import json
import os
import sys
import threading
import time
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
from pydantic import TypeAdapter

import pipeledger
from pipeledger.errors import InputError
from pipeledger.service.orders import Order, inputs_for
from pipeledger.store.ledger import Ledger

_RESULT_KEYS = ("run", "feasible", "capital", "energy", "total", "stopped")


def main(ledger: Path) -> None:
    # Readers must stay quick while every core is busy with this.
    psutil.Process().nice(
        getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", None) or max(psutil.Process().nice(), 10)
    )
    order: Order = TypeAdapter(Order).validate_json(sys.stdin.readline())
    cancelled, told_at = threading.Event(), 0.0
    threading.Thread(target=_listen, args=(cancelled,), daemon=True).start()

    def progress(run: str, stage: str, done: float, total: float | None) -> bool:
        nonlocal told_at
        if time.monotonic() - told_at > 0.2:
            told_at = time.monotonic()
            _tell(run=run, stage=stage, done=done, total=total)
        return cancelled.is_set()

    try:
        arguments = order.model_dump(exclude={"kind", "study", "study_of"}, exclude_none=True)
        inputs = inputs_for(Ledger(ledger), order)
        arguments |= {} if order.kind in ("branch", "replay") else {"study": inputs}
        if "works" in arguments:
            arguments["works"] = pd.DataFrame(
                arguments["works"] or None, columns=["year", "pipe", "action", "item", "length_m"]
            )
        result = getattr(pipeledger, order.kind)(**arguments, ledger=ledger, progress=progress)
        _tell(
            status="cancelled" if result.stopped == "cancelled" else "finished",
            run=result.run,
            result={k: getattr(result, k) for k in _RESULT_KEYS},
        )
    except InputError as error:
        _tell(status="failed", error=str(error))
    except KeyboardInterrupt:
        _tell(status="cancelled")


def _listen(cancelled: threading.Event) -> None:
    """When the server dies its pipe closes, and the job ends with it; the ledger shows the run as interrupted."""
    while os.read(sys.stdin.fileno(), 64):
        cancelled.set()
    os._exit(1)


def _tell(**news: Any) -> None:
    print(json.dumps(news), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
