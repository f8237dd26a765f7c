"""Why a calibration gave a pipe its roughness, or what it made of a sensor."""

import numpy as np

from pipeledger.errors import UnknownName, suggestion
from pipeledger.reports.tables import readings
from pipeledger.reports.wording.words import percent, plural
from pipeledger.store.history import History

_DEVIATIONS_IN_RANGE = 1.645
_LEAST_DEPARTURE = 0.01


def explain_fit(history: History, asset: str) -> list[str]:
    """Paragraphs, of which the first begins with the asset's ID."""
    network = history.network
    result = history.calibration
    paragraphs = []
    if asset in network.links:
        paragraphs.append(_of_pipe(history, network.links.index(asset)))
    residuals = readings.residuals_frame(history)
    for kind, own in residuals[residuals["asset"] == asset].groupby("kind"):
        unit = readings.unit_of(str(kind), history.units)
        errors = readings.errors_of(own).abs().max()
        apart = ", apart from its datum" if own["datum"].any() else ""
        paragraphs.append(
            f"{asset} has {plural(len(own), 'reading')} ({kind}). The model was up to "
            f"{unit.text(errors['before'], ',.2f')} out there, and is now up to "
            f"{unit.text(errors['after'], ',.2f')}{apart}."
        )
    if not paragraphs and asset not in network.nodes:
        near = suggestion(asset, [*network.links, *network.nodes])
        raise UnknownName(f"Run '{history.name}' has no pipe or node '{asset}'.{near}")
    suspects = (one for one in result.suspects if one.asset == asset)
    paragraphs += [f"It may have a {one.kind}. {one.evidence}" for one in suspects]
    return paragraphs or [f"{asset} has no readings."]


def _of_pipe(history: History, link: int) -> str:
    result = history.calibration
    name = history.network.links[link]
    number, before, after, doubt = (
        result.series[key][link] for key in ("cohort", "roughness_before", "roughness", "doubt")
    )
    if number < 0:
        return f"{name} is no main that is in the ground today, so it has no fitted roughness."
    cohort = result.cohorts[int(number)]

    def shown(roughness: float) -> str:
        return history.units.roughness.text(roughness, ".3g").strip()

    if not result.adopted:
        return f"{name} keeps its roughness of {shown(before)}, since no fit predicted better."
    least, most = after * np.exp(_DEVIATIONS_IN_RANGE * doubt * np.array([-1, 1]))
    text = (
        f"{name} has a roughness of {shown(after)}, where the model had {shown(before)}. "
        f"Nine times in ten it would lie between {shown(least)} and {shown(most)}. It is one of "
        f"{plural(cohort.pipes, 'pipe')} of the cohort {cohort.name}, whose factor is "
        f"{cohort.factor:.2f} ({cohort.least:.2f} to {cohort.most:.2f})."
    )
    if not cohort.told:
        text += " The readings say little of that cohort, so this is still mostly a guess."
    if abs(departure := after / before / cohort.factor - 1) >= _LEAST_DEPARTURE:
        side = "above" if departure > 0 else "below"
        text += f" The readings put it {percent(abs(departure))} {side} that."
    return text
