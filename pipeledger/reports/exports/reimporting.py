"""Taking a run's export back as a model, without what the study adds to any model again.

An export has a condition's demands, closures and times in it, and pipes that are longer by the
loss factor. A study that took it as its network would count all those twice.
"""

from typing import NamedTuple

from pipeledger.engine.problem.problem import Problem
from pipeledger.errors import InputError, listed
from pipeledger.network.editor import InpEditor
from pipeledger.network.inp import InpFile, read_inp
from pipeledger.network.merging import merged
from pipeledger.reports.exports.inp_file import model_of
from pipeledger.reports.exports.stamp import Stamp, stamps_in
from pipeledger.store.history import History


class Reimported(NamedTuple):
    """The model, and the calendar year that it says it is of, if it is an export."""

    data: bytes
    year: int | None = None
    notices: tuple[str, ...] = ()


def reimported(problem: Problem, history: History, name: str, data: bytes) -> Reimported:
    """A file that is no export stays as it is. Edits that were made to an export are kept."""
    own = problem.network.inp
    file = read_inp(name, data, own.encoding)
    stamps = stamps_in(file)
    if not stamps or list(stamps.values()) == list(stamps_in(own).values()):
        return Reimported(_with_own_source_head(problem, history, data))
    line, stamp = next(iter(stamps.items()))
    if not 0 <= stamp.year - problem.start_year <= problem.years:
        return Reimported(data)
    try:
        model = model_of(problem, history, stamp.year, stamp.condition)
    except InputError:
        notice = (
            f"{name} is an export in the condition '{stamp.condition}', which {history.name} does "
            "not have. It is taken as it is, and the study's conditions come on top."
        )
        return Reimported(data, stamp.year, (notice,))
    # What is left is no longer an export of that condition, and must not be taken for one.
    unstamped = file.rewritten({line: [f"; The model of {stamp.year}, from an export."]})
    exported, plain = (read_inp(name, one, own.encoding) for one in (model.data, model.plain))
    result = merged(unstamped, exported, plain)
    has_changed = result.data != InpEditor(unstamped).encoded()
    return Reimported(result.data, stamp.year, _notices(file, stamp, has_changed, result.conflicts))


def _with_own_source_head(problem: Problem, history: History, data: bytes) -> bytes:
    """An export with no stamp may still have a pumped source at the head that the run chose."""
    if problem.source_at(0) is None:
        return data
    model = model_of(problem, history, problem.start_year)
    return model.plain if data == model.data else data


def _notices(
    file: InpFile, stamp: Stamp, has_changed: bool, conflicts: list[str]
) -> tuple[str, ...]:
    notices = []
    if has_changed:
        notices.append(
            f"{file.name} is an export in the condition '{stamp.condition}'. What the study had "
            "added to it is taken out, so that nothing counts twice."
        )
    if conflicts:
        notices.append(
            f"{file.name} differs from that export of the run at {listed(conflicts)}. Those stay "
            f"as they are: see that they have nothing of '{stamp.condition}' or of a loss factor."
        )
    return tuple(notices)
