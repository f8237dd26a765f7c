"""A calibration from start to end, as events."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeledger.arrays import Bools, Floats, Ints
from pipeledger.engine.calibration.doubt import Doubt, best_tests, possible_tests
from pipeledger.engine.calibration.fitting import Finding, Fit, Fitter
from pipeledger.engine.calibration.observations import Observations
from pipeledger.engine.calibration.replaying import Replay
from pipeledger.engine.problem.fold import ABSENT_DIAMETER_MM
from pipeledger.engine.problem.problem import Problem
from pipeledger.engine.runs.suspects import suspects_of
from pipeledger.engine.runs.year_events import network_event
from pipeledger.engine.runtime.clock import Clock, Progress
from pipeledger.engine.runtime.stream import EventStream
from pipeledger.network.handover import made_acceptable
from pipeledger.network.patch import Operation, patched_inp
from pipeledger.network.solver import Solver
from pipeledger.network.state import Loading, Pipework
from pipeledger.records.roughening import ageing_rates
from pipeledger.scenarios.readings import WIDEST_TOLERANCE_M
from pipeledger.store import events as ev
from pipeledger.store.terms import CalibrationStep, Sensed

# On either side, for 90 % of Student's t with four degrees of freedom, as the errors have.
_DEVIATIONS_IN_RANGE = 2.132
_SHARE_OF_DOUBT_IF_TOLD = 0.5
_FEWEST_TO_TEST_EACH_OTHER = 3  # loggers, meters and tests
_DECIMALS = 4
_DIGITS_OF_ROUGHNESS = 5


def readings_event(replay: Replay, **more: Floats) -> ev.ReadingsCompared:
    """The model as it was given, against the readings; with any `more` series."""
    observations = replay.observations
    is_flowing = np.array([moment.hydrant is not None for moment in observations.moments])
    series = {
        "sensor": observations.sensor,
        "time": observations.times,
        "flowing": is_flowing[observations.moment].astype(float),
        "measured": observations.value,
        "before": replay.values_with_levels(replay.unchanged),
    }
    return ev.ReadingsCompared(
        sensors=observations.sensors,
        notices=observations.notices,
        warnings=observations.warnings,
        series=series | more,
    )


def calibration_events(
    problem: Problem, observations: Observations, year: int, clock: Clock
) -> EventStream:
    """The pipes' ages are as of a `year`."""
    yield network_event(problem)
    fitter = Fitter(Replay(problem, observations))
    replay = fitter.replay
    findings: list[Finding] = []
    for item in fitter.findings(clock):
        if isinstance(item, Finding):
            findings.append(item)
        yield item if isinstance(item, Progress) else _step_event(replay, item, len(findings))
    fit = findings[-1].fit

    datum = _datums(observations, fit)
    unseen = np.full(len(datum), np.nan)
    rows = fit.posterior.regression.rows
    unseen[rows] = observations.value[rows] - fit.posterior.unseen_errors(
        _visits(observations)[rows]
    )
    is_sound = observations.are(Sensed.PRESSURE, Sensed.TEST, Sensed.FLOW) & (datum == 0)
    before = replay.values(replay.unchanged)
    has_others = len(np.unique(_visits(observations)[is_sound])) >= _FEWEST_TO_TEST_EACH_OTHER
    tested = unseen if has_others else fit.linearised.value
    is_adopted = _predicts_better(observations, tested, before, is_sound)
    suspects = suspects_of(replay, findings)
    if not is_adopted:
        # A wrong datum shows whatever the roughness, but a valve only in a model that fits.
        suspects = [one for one in suspects if one.kind == CalibrationStep.WRONG_DATUM]
        fit = fitter.unfitted()
        unseen = fit.linearised.value
    yield readings_event(
        replay, after=replay.values_with_levels(fit.changes), unseen=unseen, datum=datum
    )

    yield Progress("Ranking the next hydrant tests", 0)
    yield _result_event(fitter, fit, suspects, year, is_adopted)
    yield ev.RunFinished(feasible=True, capital=0, energy=0, total=0, stopped=clock.stop_reason)


def calibrated_inp(problem: Problem, result: ev.ModelCalibrated) -> bytes:
    """The user's file with the fitted roughness and demands, and any shut valves."""
    network = problem.network
    pipework = Pipework.of(network, np.asarray(result.series["roughness"]))
    loading = Loading(
        time=0,
        scale=np.asarray(result.series["demand_factor"]),
        closed=tuple(network.link_number[name] for name in result.shut),
        own_scale=np.where(network.demands.is_inflow, 1.0, np.nan),
        law=network.demand_law if network.pressure_driven else None,
    )
    laid = replace(
        pipework,
        diameter_mm=np.where(problem.assets.is_new, ABSENT_DIAMETER_MM, network.diameter_mm),
    )
    as_in_file = Operation(
        shift=False, seconds=None, source=None, held_tanks=network.tanks[:0], watertight=False
    )
    data = patched_inp(network, pipework, loading, Solver(network).solve(laid, loading), as_in_file)
    return made_acceptable(data, network.inp.encoding).data


def _step_event(replay: Replay, finding: Finding, step: int) -> ev.CalibrationStepped:
    observations = replay.observations
    asset = None
    if finding.place is not None:
        is_link = finding.kind in (CalibrationStep.SHUT_VALVE, CalibrationStep.OPEN_VALVE)
        place = finding.place
        asset = replay.network.link_ids[place] if is_link else observations.sensors[place].asset
    errors = observations.value - finding.fit.linearised.value - _datums(observations, finding.fit)
    errors = errors[observations.are(Sensed.PRESSURE, Sensed.TEST) & np.isfinite(errors)]
    error_m = round(float(np.sqrt(np.mean(errors**2))), _DECIMALS) if len(errors) else None
    return ev.CalibrationStepped(step=step, kind=finding.kind.value, asset=asset, error_m=error_m)


def _datums(observations: Observations, fit: Fit) -> Floats:
    """By reading, of the sensors that are wrong."""
    datums = np.zeros(len(observations.sensors))
    datums[list(fit.posterior.wrong)] = list(map(fit.posterior.datum_of, fit.posterior.wrong))
    return datums[observations.sensor]


def _visits(observations: Observations) -> Ints:
    """By reading: a number for its logger, or for its test with all of that test's gauges."""
    numbers: dict[object, int] = {}
    keys = ((one.hydrant, one.time) if one.hydrant else one for one in observations.sensors)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])[observations.sensor]


def _predicts_better(observations: Observations, one: Floats, other: Floats, among: Bools) -> bool:
    """By the geometric mean over the kinds of reading, and in any pressures that are far out."""
    log_ratios = []
    for kind in Sensed:
        rows = among & observations.are(kind) & np.isfinite(one + other)
        if rows.any():
            errors = ((observations.value - each)[rows] for each in (one, other))
            new, old = (max(np.sqrt(np.mean(each**2)), np.finfo(float).tiny) for each in errors)
            if kind != Sensed.FLOW and new > max(old, WIDEST_TOLERANCE_M):
                return False
            log_ratios.append(np.log(new / old))
    return bool(log_ratios) and sum(log_ratios) < 0


def _result_event(
    fitter: Fitter, fit: Fit, suspects: list[ev.Suspect], year: int, is_adopted: bool
) -> ev.ModelCalibrated:
    replay, prior = fitter.replay, fitter.prior
    problem, network = replay.problem, replay.network
    roughness = replay.pipework(fit.changes).roughness
    rounded = [float(f"{value:.{_DIGITS_OF_ROUGHNESS}g}") for value in roughness]
    roughness = np.where(roughness == replay.roughness, roughness, rounded)
    cohorts = [_cohort(fitter, fit, i, roughness) for i in range(len(prior.cohorts))]
    zones = [
        _factor(fit, zone or "all", np.arange(len(prior.own)) == replay.link_count + i, 1.0)
        for i, zone in enumerate(problem.assets.zones)
        if replay.observations.are(Sensed.FLOW).any()
    ]
    is_told = np.isin(prior.cohort, [i for i, one in enumerate(cohorts) if one.told])
    materials = np.array([one.material or "default" for one in cohorts] or [""])[prior.cohort]
    ages = np.where(is_told, year - problem.assets.install_year, np.nan)
    doubt = Doubt.of(fit)
    tests = possible_tests(replay, fit)
    variances = doubt.between(tests.gradients, tests.gradients).diagonal()
    return ev.ModelCalibrated(
        cohorts=cohorts,
        demands=zones,
        suspects=suspects,
        ageing=ageing_rates(materials, ages, roughness, network.diameter_mm, network.formula),
        next_tests=best_tests(doubt, tests, tests.gradients, variances, network.node_ids),
        scatter=round(fit.posterior.spreads.scatter, _DECIMALS),
        adopted=is_adopted,
        series={
            "cohort": prior.cohort,
            "roughness_before": replay.roughness,
            "roughness": roughness,
            "doubt": doubt.by_log()[: replay.link_count],
            "demand_factor": replay.demand_factors(fit.changes).round(_DECIMALS),
        },
    )


def _cohort(fitter: Fitter, fit: Fit, number: int, roughness: Floats) -> ev.FittedCohort:
    replay = fitter.replay
    name, material = fitter.prior.cohorts[number]
    is_own = fitter.prior.cohort == number
    lengths = replay.network.length[is_own]
    among = np.append(is_own, np.zeros(len(fitter.prior.own) - len(is_own), dtype=bool))
    return ev.FittedCohort(
        **_factor(fit, name, among, lengths).model_dump(),
        material=material,
        pipes=len(lengths),
        length_m=round(float(lengths.sum()), 1),
        roughness_before=round(np.average(replay.roughness[is_own], weights=lengths), _DECIMALS),
        roughness=round(np.average(roughness[is_own], weights=lengths), _DECIMALS),
    )


def _factor(
    fit: Fit, name: str, among: Bools, weights: Sequence[float] | Floats | float
) -> ev.FittedFactor:
    """What some logs have in common, within their mean bounds."""
    prior = fit.posterior.prior
    first = int(among.argmax())
    row = prior.shared[[first]]
    doubt = float(fit.posterior.doubt_of_shared(row)[0])
    least, most = (
        np.average(bound[among], weights=np.broadcast_to(weights, among.sum()))
        for bound in (prior.least, prior.most)
    )
    middle = np.clip(fit.posterior.shared_logs[first], least, most)
    logs = middle + _DEVIATIONS_IN_RANGE * doubt * np.array([0, -1, 1])
    factor, low, high = np.exp(logs.clip(least, most)).round(_DECIMALS).tolist()
    is_told = doubt < _SHARE_OF_DOUBT_IF_TOLD * float(np.linalg.norm(row))
    return ev.FittedFactor(name=name, factor=factor, least=low, most=high, told=is_told)
