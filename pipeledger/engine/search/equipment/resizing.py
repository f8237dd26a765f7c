"""Sizing a scheme's pipes for its equipment: estimate, solve the program, and confirm by EPANET."""

from pipeledger.engine.runtime.clock import Clock
from pipeledger.engine.search.equipment.equipment_evaluator import EquipmentEvaluator, Solved
from pipeledger.engine.search.equipment.pipe_program import PipeProgram

_FEWER_MOVES = 4  # times
_LEAST_GAIN = 1e-4  # as a share of the merit


def resized(
    evaluator: EquipmentEvaluator,
    solved: Solved,
    price: float,
    rounds: int,
    most_moves: int,
    clock: Clock,
) -> Solved:
    """The same equipment with better pipes, after so many fresh estimates at most.

    The first is trusted with `most_moves` moves at once.
    """
    for _ in range(rounds):
        if clock.expired:
            break
        better, most_moves = _improved(evaluator, solved, price, most_moves, clock)
        if better is None:
            break
        solved = better
    return solved


def _improved(
    evaluator: EquipmentEvaluator, solved: Solved, price: float, most_moves: int, clock: Clock
) -> tuple[Solved | None, int]:
    """Also gives how many moves to trust the next estimate with.

    If the program's design is no better, it is solved again with the errors that were seen. Then
    it gets fewer moves, and last only those that add something.
    """
    model = PipeProgram(evaluator, solved, price)
    merit = solved.judged.merit(price)
    fewer = max(most_moves // _FEWER_MOVES, 1)
    tries = [
        (most_moves, False),
        (fewer, False),
        *([(fewer, True)] if solved.judged.shortfall else []),
    ]
    tried = {solved.scheme.choice}
    for count, only_adds in tries:
        model.forget_errors()
        for is_first in (True, False):
            taken = model.best_moves(count, only_adds, clock)
            choice = model.choice_with(taken)
            after = (
                None
                if choice in tried
                else evaluator.solve(solved.scheme._replace(choice=choice), solved.judged.watch)
            )
            if after is None:
                break
            if after.judged.merit(price) < merit - _LEAST_GAIN * abs(merit):
                return after, 2 * count if is_first else count
            tried.add(choice)
            model.allow_for_error(taken, after)
    return None, most_moves
