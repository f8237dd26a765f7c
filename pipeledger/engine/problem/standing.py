"""What stands along one pipe's route, as works build on each other."""

from collections.abc import Sequence
from typing import NamedTuple

from pipeledger.engine.problem.works import WHOLE_WITHIN_M, Work


class Segment(NamedTuple):
    """A length of pipe, in metres, with one history.

    `laid_by` is the work that laid the pipe, from which it bursts with age. `surfaced_by` is the
    work that gave it its inner surface, from which it roughens: the same work, or a later lining.
    None stands for the pipe of the network file.
    """

    length: float
    diameter_mm: float
    laid_by: Work | None = None
    surfaced_by: Work | None = None


class Standing(NamedTuple):
    """A pipe's segments, those worked on last first, and any parallel main beside them.

    A work on part of a pipe takes the length that has gone longest without one. So a pipe can be
    renewed in stages, and what a work does not cover stays as earlier works left it.
    """

    segments: tuple[Segment, ...]
    parallel: Work | None = None
    omitted: bool = False

    @classmethod
    def untouched(cls, length: float, diameter_mm: float) -> "Standing":
        """The pipe as the network file has it."""
        return cls((Segment(length, diameter_mm),))

    def next_in_line(self, length: float) -> list[Segment]:
        """The segments, or parts of them, that a work of this length would take."""
        return _cut(self.segments, length)[0]

    def relaid(self, work: Work) -> "Standing":
        """The pipe with new pipe laid over the work's length."""
        _, rest = _cut(self.segments, work.length)
        new_pipe = Segment(work.length, work.diameter_mm, laid_by=work, surfaced_by=work)
        return Standing(_merged([new_pipe], rest, work.t), self.parallel)

    def resurfaced(self, work: Work) -> "Standing":
        """The pipe with a new surface over the work's length. Segments keep their bore and age."""
        taken, rest = _cut(self.segments, work.length)
        lined = [segment._replace(surfaced_by=work) for segment in taken]
        return self._replace(segments=_merged(lined, rest, work.t))

    def surviving_lengths(self) -> dict[Work, float]:
        """How many metres of each work no later one has superseded."""
        lengths: dict[Work, float] = {}
        for segment in self.segments:
            for work in dict.fromkeys((segment.laid_by, segment.surfaced_by)):
                if work is not None:
                    lengths[work] = lengths.get(work, 0.0) + segment.length
        if self.parallel is not None:
            lengths[self.parallel] = self.parallel.length
        return lengths


def _cut(segments: Sequence[Segment], length: float) -> tuple[list[Segment], list[Segment]]:
    """The last `length` metres of some segments, last first, and the rest in their own order."""
    taken: list[Segment] = []
    rest = list(segments)
    while rest and length > 0:
        segment = rest.pop()
        spare = segment.length - length
        if spare > WHOLE_WITHIN_M:
            taken.append(segment._replace(length=length))
            rest.append(segment._replace(length=spare))
            break
        taken.append(segment)
        length = -spare if -spare > WHOLE_WITHIN_M else 0.0
    return taken, rest


def _merged(new: list[Segment], rest: list[Segment], t: int) -> tuple[Segment, ...]:
    """New segments go after those of the same year, and before all older ones."""
    same_year = sum(
        segment.surfaced_by is not None and segment.surfaced_by.t == t for segment in rest
    )
    return (*rest[:same_year], *new, *rest[same_year:])
