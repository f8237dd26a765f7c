"""Linear and mixed-integer programs, solved by HiGHS on one thread and with limits that do not depend on time."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy.sparse import csc_array

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.runtime.clock import Clock


class Answer(NamedTuple):
    values: Floats
    objective: float
    optimal: bool
    basis: Any


class Program:
    """Built in blocks: `columns` and `rows` give the positions that `put` then fills."""

    def __init__(self) -> None:
        self._columns: list[tuple[Floats, ...]] = []
        self._rows: list[tuple[Floats, ...]] = []
        self._entries: list[tuple[Floats, ...]] = []
        self.width = self.height = 0

    def columns(
        self,
        cost: Floats,
        lower: Floats | float,
        upper: Floats | float,
        integer: Bools | bool = False,
    ) -> Ints:
        self._columns.append(np.broadcast_arrays(cost, lower, upper, integer))
        self.width += len(cost)
        return np.arange(self.width - len(cost), self.width)

    def rows(self, lower: Floats, upper: Floats | float) -> Ints:
        self._rows.append(np.broadcast_arrays(lower, upper))
        self.height += len(lower)
        return np.arange(self.height - len(lower), self.height)

    def put(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        self._entries.append(
            tuple(part.ravel() for part in np.broadcast_arrays(rows, columns, values))
        )

    def solve(self, clock: Clock, basis: Any = None, **settings: Any) -> Answer | None:
        """None if nothing feasible was found. `settings` are HiGHS options."""
        highs: Any = highspy.Highs()
        for name, value in (
            {"output_flag": False, "threads": 1, "time_limit": clock.remaining + 0.05} | settings
        ).items():
            highs.setOptionValue(name, value)
        cost, lower, upper, integer = (
            np.concatenate(part) for part in zip(*self._columns, strict=True)
        )
        row_lower, row_upper = (
            np.concatenate(part).astype(float) for part in zip(*self._rows, strict=True)
        )
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = csc_array((values.astype(float), (rows, columns)), shape=(self.height, self.width))
        integer = integer.astype(np.int32)
        highs.passModel(
            *(self.width, self.height, matrix.nnz, 1, 1, 0.0),
            *(values.astype(float) for values in (cost, lower, upper)),
            *(
                row_lower,
                row_upper,
                matrix.indptr.astype(np.int32),
                matrix.indices.astype(np.int32),
                matrix.data,
                integer,
            ),
        )
        if basis is not None:
            highs.setBasis(basis)
        if integer.any():
            highs.cbMipInterrupt.subscribe(
                lambda event: event.interrupt() if clock.cancelled() else None
            )
        highs.run()
        info = highs.getInfo()
        optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if not optimal and not (
            integer.any() and info.primal_solution_status == highspy.kSolutionStatusFeasible
        ):
            return None
        return Answer(
            np.array(highs.getSolution().col_value),
            info.objective_function_value,
            optimal,
            highs.getBasis(),
        )
