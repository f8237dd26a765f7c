"""Giving a pipework's leaks to an open EPANET project, and writing them into a file."""

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.network.editor import InpEditor, format_number
from pipeledger.network.model import DemandLaw, Network
from pipeledger.network.outflows import Leaking
from pipeledger.network.state import OF_FILE, Pipework
from pipeledger.network.toolkit import Link, Node, Option, Project

# Begins the comment that says how much of an exported emitter is the study's own leaks.
LEAK_MARK = "leaks="
_LEAK_RATES = (Link.LEAK_AREA, Link.LEAK_EXPANSION)
_SAME_SHARE_WITHIN = 1e-9


def leakage_multiple(pipework: Pipework, length_factor: Floats) -> Floats:
    """Of each pipe's rates in [LEAKAGE]. One that is made longer for its friction leaks no more."""
    return (1.0 if pipework.leaks is None else pipework.leaks[:, OF_FILE]) / length_factor


def _in_file_units(network: Network, exponent: float, coefficients: Floats) -> Floats:
    return coefficients * float(network.emitters.pressure_unit**exponent) / network.units.flow


class LeakUpdater:
    """Keeps the project's leaks the same as a `Pipework`'s. A `watertight` one has none at all."""

    def __init__(self, project: Project, network: Network, watertight: bool) -> None:
        self._project = project
        self._network = network
        self._is_idle = watertight or not network.pressure_dependent
        self._pipes = np.flatnonzero(network.has_leakage)
        self._rates = {rate: project.links(rate)[self._pipes] for rate in _LEAK_RATES}
        self._sent_multiple = np.ones(len(self._pipes))
        self._sent_share = np.ones(len(self._pipes))
        self._sent_emitters = network.emitters.coefficient
        self._sent_options = (network.emitters.exponent, network.emitters.take_water_in)
        self._sent_for: tuple[object, bytes] = (None, b"")
        if watertight:
            self._send_emitters(np.zeros(len(network.node_ids)), network.emitters.exponent)
            self._send_leakage(np.zeros(len(self._pipes)))

    def update(self, pipework: Pipework, length_factor: Floats) -> bool:
        """Say whether any leak changed, after which the last flows are no start."""
        if self._is_idle:
            return False
        multiple = leakage_multiple(pipework, length_factor)[self._pipes]
        if (multiple != self._sent_multiple).any():
            self._send_leakage(multiple)
        state = (pipework.leak_law, b"" if pipework.leaks is None else pipework.leaks.tobytes())
        if state == self._sent_for:
            return False
        self._sent_for = state
        share = multiple * length_factor[self._pipes]
        if not np.allclose(share, self._sent_share, rtol=_SAME_SHARE_WITHIN):
            # EPANET takes note of [LEAKAGE] only when its solver is opened.
            self._project.call("closeH")
            self._project.call("openH")
            self._sent_share = share
        leaking = Leaking(self._network, pipework)
        options = (leaking.exponent, leaking.takes_water_in)
        if options != self._sent_options:
            self._project.call("setoption", Option.EMITTER_EXPONENT, leaking.exponent)
            self._project.call("setoption", Option.EMITTER_BACKFLOW, leaking.takes_water_in)
            self._sent_options = options
            self._sent_emitters = np.where(self._sent_emitters > 0, np.nan, 0.0)
        self._send_emitters(leaking.emitters, leaking.exponent)
        return True

    def _send_emitters(self, coefficients: Floats, exponent: float) -> None:
        changed = np.flatnonzero(coefficients != self._sent_emitters)
        values = _in_file_units(self._network, exponent, coefficients[changed])
        self._project.set_nodes(Node.EMITTER, (changed + 1).tolist(), values.tolist())
        self._sent_emitters = coefficients

    def _send_leakage(self, multiple: Floats) -> None:
        for quantity, rates in self._rates.items():
            indices = (self._pipes + 1).tolist()
            self._project.set_links(quantity, indices, (rates * multiple).tolist())
        self._sent_multiple = multiple


def write_leaks(editor: InpEditor, network: Network, pipework: Pipework, may_drain: bool) -> None:
    """As [LEAKAGE] and as emitters. Where a leak's pressure `may_drain` away, none takes water in.

    That option is written only then, since EPANET 2.2 does not know it.
    """
    multiple = leakage_multiple(pipework, pipework.length_factor)
    for line, (name, *rates) in editor.rows("LEAKAGE"):
        factor = multiple[network.link_number[name]]
        if factor != 1:
            editor.replace(line, [name, *(format_number(float(one) * factor) for one in rates[:2])])
    leaking = Leaking(network, pipework)
    is_changed = ~np.isclose(leaking.emitters, network.emitters.coefficient, atol=0.0)
    for line, tokens in editor.rows("EMITTERS"):
        if is_changed[network.node_number[tokens[0]]]:
            editor.comment_out(line)
    whole, of_study = (
        _in_file_units(network, leaking.exponent, part)
        for part in (leaking.emitters, leaking.of_study)
    )
    for node in np.flatnonzero(is_changed & (whole > 0)).tolist():
        mark = [f";{LEAK_MARK}{format_number(of_study[node])}"] if of_study[node] else []
        editor.add("EMITTERS", [network.node_ids[node], format_number(whole[node]), *mark])
    if leaking.exponent != network.emitters.exponent and whole.any():
        editor.set_option("OPTIONS", ("Emitter", "Exponent"), format_number(leaking.exponent))
    if may_drain and network.emitters.take_water_in and not leaking.takes_water_in:
        editor.set_option("OPTIONS", ("Backflow", "Allowed"), "No")


def write_demand_law(editor: InpEditor, network: Network, law: DemandLaw | None) -> None:
    """With no law, demand is met in full."""
    if (law is not None) != network.pressure_driven:
        editor.set_option("OPTIONS", ("Demand", "Model"), "PDA" if law else "DDA")
    if law is not None and law != network.demand_law:
        full_at = format_number(law.full_at / network.pressure_unit)
        editor.set_option("OPTIONS", ("Required", "Pressure"), full_at)
