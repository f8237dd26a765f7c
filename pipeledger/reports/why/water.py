"""In words: the water that a work saves, and what a pipe still loses."""

from collections.abc import Sequence

from pipeledger.errors import listed
from pipeledger.reports.tables.water import followed_years
from pipeledger.reports.wording.words import in_year, measure_in
from pipeledger.store.events import WaterSaved, WorkExplained
from pipeledger.store.history import History
from pipeledger.store.terms import LEAK

_LEAST_M3_TOLD = 1.0
_LEAST_SHARE_TOLD = 0.01  # of the leaks that are ended


def water_sentences(history: History, water: WaterSaved | None) -> list[str]:
    """What it ends, what that saves once the other leaks have taken more, and who gains."""
    if water is None:
        return []

    def volume(m3: float) -> str:
        if not water.estimated:
            return history.units.volume.text(abs(m3), ",.0f")
        unit = history.units.volume
        return f"about {float(f'{unit.of(abs(m3)):.2g}'):,.0f} {unit.symbol}"

    least = max(_LEAST_M3_TOLD, _LEAST_SHARE_TOLD * water.ended_m3)
    net = f"{volume(water.saved_m3)} a year {'less' if water.saved_m3 > 0 else 'more'}"
    sentences = []
    if water.ended_m3 >= _LEAST_M3_TOLD:
        sentences.append(f"It ends leaks of {volume(water.ended_m3)} a year.")
        if volume(water.saved_m3) != volume(water.ended_m3) or water.saved_m3 < 0:
            sentences.append(f"Net of what then leaks elsewhere, the network loses {net}.")
    elif abs(water.saved_m3) >= least:
        sentences.append(f"With it, the network loses {net}.")
    if abs(water.delivered_m3) >= least:
        change = "more" if water.delivered_m3 > 0 else "less"
        sentences.append(f"Customers get {volume(water.delivered_m3)} a year {change}.")
    return sentences


def water_of_project(history: History, evidence: Sequence[WorkExplained]) -> str:
    """The sum over its works. Each was found with the others in place, so it is an estimate."""
    waters = [one.water for one in evidence if one.water]
    total = WaterSaved(
        ended_m3=sum(one.ended_m3 for one in waters),
        saved_m3=sum(one.saved_m3 for one in waters),
        delivered_m3=sum(one.delivered_m3 for one in waters),
        estimated=len(waters) > 1 or any(one.estimated for one in waters),
    )
    return " ".join(water_sentences(history, total))


def leaks_of_pipe(history: History, pipe: str) -> str:
    """Its repairs, and what it loses at the end. It is empty if there is nothing to tell."""
    if pipe not in history.network.links:
        return ""
    is_dated = bool(history.started.years)
    sentences = []
    repairs = [
        one.work.asset + in_year(one.work.year) * is_dated
        for one in history.built
        if one.work.kind == LEAK and one.work.setting == pipe
    ]
    if repairs:
        sentences.append(f"Leaks on it are repaired: {listed(repairs)}.")
    if years := followed_years(history):
        lost = years[max(years)].series["lost"][history.network.links.index(pipe)]
        if lost > 0:
            when = in_year(max(years)) * is_dated
            sentences.append(f"It loses {measure_in(lost, history.units.flow)}{when}.")
    return " ".join(sentences)
