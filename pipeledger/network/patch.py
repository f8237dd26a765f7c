"""Writing a state of the network back into the user's own text. Lines that need no change get none."""

from collections import defaultdict
from functools import cached_property
from itertools import count, pairwise

import numpy as np

from pipeledger.arrays import Floats
from pipeledger.network.geometry import Geometry, geometry_of
from pipeledger.network.inp import TOKEN, Row
from pipeledger.network.model import Network, NodeKind
from pipeledger.network.state import Loading, Pipework, Solution

_LONGEST_ID = 31
_STATUS_WORDS = ("OPEN", "CLOSED", "CV")


def patched_inp(
    network: Network,
    pipework: Pipework,
    loading: Loading,
    solution: Solution,
    source: int | None,
    shift_patterns: bool,
) -> bytes:
    """With `shift_patterns`, the loading's time becomes the file's time zero."""
    patch = _Patch(network)
    patch.pipes(pipework, solution, set(loading.closed))
    patch.demands(loading, solution)
    if source is not None:
        row = patch.row_of(network.node_ids[source], "RESERVOIRS", "TANKS")
        patch.tokens[row.line] = [
            row.tokens[0],
            _number(solution.head[source] / network.units.length),
        ]
    if shift_patterns and loading.time:
        seconds = network.pattern_start + loading.time
        patch.setting(
            "TIMES",
            ("Pattern", "Start"),
            f"{seconds // 3600}:{seconds // 60 % 60:02d}:{seconds % 60:02d}",
        )
    return patch.encoded()


class _Patch:
    """`tokens` holds each changed line's new tokens, or None for one that is commented out."""

    def __init__(self, network: Network) -> None:
        self.network, self.inp = network, network.inp
        self.tokens = dict(network.translation.repairs)
        self.added = defaultdict(
            list, {name: list(rows) for name, rows in network.translation.additions.items()}
        )
        self._taken = {row.tokens[0] for rows in self.inp.sections.values() for row in rows}

    def row_of(self, name: str, *sections: str) -> Row:
        return next(row for row in self.inp.rows(*sections) if row.tokens[0] == name)

    def live(self, section: str) -> list[Row]:
        """A section's rows as they now stand, with copies of their tokens."""
        rows = ((row.line, self.tokens.get(row.line, row.tokens)) for row in self.inp.rows(section))
        return [Row(line, list(tokens)) for line, tokens in rows if tokens]

    def setting(self, section: str, words: tuple[str, str], value: str) -> None:
        def names_it(tokens: list[str]) -> bool:
            return len(tokens) > 2 and all(
                a.upper().startswith(b[:4].upper()) for a, b in zip(tokens, words, strict=False)
            )

        rows = [row for row in self.live(section) if names_it(row.tokens)]
        self.added[section] = [tokens for tokens in self.added[section] if not names_it(tokens)]
        for line, tokens in rows:
            self.tokens[line] = [*tokens[:2], value]
        self.added[section] += [] if rows else [[*words, value]]

    def pipes(self, pipework: Pipework, solution: Solution, closed: set[int]) -> None:
        network, units = self.network, self.network.units
        for line, tokens in self.live("PIPES"):
            pipe = network.link_number[tokens[0]]
            old = (network.length[pipe], network.diameter_mm[pipe], network.roughness[pipe])
            new = (
                old[0] * pipework.length_factor[pipe],
                pipework.diameter_mm[pipe],
                pipework.roughness[pipe],
            )
            scales = (units.length, units.diameter, units.roughness)
            if pipework.parallel_mm[pipe]:
                twin = (new[0], pipework.parallel_mm[pipe], pipework.parallel_roughness[pipe])
                sizes = [_number(value / unit) for value, unit in zip(twin, scales, strict=True)]
                self.added["PIPES"].append(
                    [self._fresh_id(tokens[0], "par"), *tokens[1:3], *sizes, "0", "Open"]
                )
            shut = pipework.absent[pipe] or pipe in closed
            if new == old and pipe not in pipework.sections and not shut:
                continue
            tokens += [_number(value / unit) for value, unit in zip(old, scales, strict=True)][
                len(tokens) - 3 :
            ]
            for at, (before, after, unit) in enumerate(zip(old, new, scales, strict=True), 3):
                tokens[at] = tokens[at] if before == after else _number(after / unit)
            if shut:
                tokens[6:] = [
                    "0"
                    if len(tokens) < 7 or tokens[6].upper().startswith(_STATUS_WORDS)
                    else tokens[6],
                    "Closed",
                ]
            if pipe in pipework.sections:
                self._split(pipe, tokens, pipework, forwards=solution.flow[pipe] >= 0)
            self.tokens[line] = tokens
        self._close(
            {network.link_ids[link] for link in (*closed, *np.flatnonzero(pipework.absent))}
        )
        for line, tokens in self.live("LEAKAGE"):
            if (length_factor := pipework.length_factor[network.link_number[tokens[0]]]) != 1:
                self.tokens[line] = [
                    tokens[0],
                    *(_number(float(value) / length_factor) for value in tokens[1:3]),
                ]

    def demands(self, loading: Loading, solution: Solution) -> None:
        network = self.network
        scale = np.where(solution.cut_off, 0.0, loading.scale)
        common = (
            float(np.median(scale[network.demands.node])) or 1.0
            if len(network.demands.node)
            else 1.0
        )
        if common != 1:
            self.setting(
                "OPTIONS", ("Demand", "Multiplier"), _number(network.demands.multiplier * common)
            )
        for section, column in (("JUNCTIONS", 2), ("DEMANDS", 1)):
            for line, tokens in self.live(section):
                factor = scale[network.node_number[tokens[0]]] / common
                if factor != 1 and len(tokens) > column and float(tokens[column]):
                    self.tokens[line] = [
                        *tokens[:column],
                        _number(float(tokens[column]) * factor),
                        *tokens[column + 1 :],
                    ]
        if extra := {
            node: flow for node, flow in loading.extra.items() if not solution.cut_off[node]
        }:
            flat = self._fresh_id("constant", "")
            self.added["PATTERNS"].append([flat, "1"])
            categorised = {row.tokens[0] for row in self.live("DEMANDS")}
            junctions = {row.tokens[0]: row.tokens for row in self.live("JUNCTIONS")}
            for node, flow in extra.items():
                name = network.node_ids[node]
                # A node's first line in [DEMANDS] replaces its demand in [JUNCTIONS], so that is repeated.
                if name not in categorised and len(junctions[name]) > 2:
                    self.added["DEMANDS"].append([name, *junctions[name][2:4]])
                self.added["DEMANDS"].append(
                    [
                        name,
                        _number(flow / network.units.flow / network.demands.multiplier / common),
                        flat,
                    ]
                )

    def encoded(self) -> bytes:
        inp, lines = self.inp, list(self.inp.lines)
        newline = next(
            (line[len(line.rstrip("\r\n")) :] for line in lines if line.endswith(("\r", "\n"))),
            "\n",
        )
        for line, tokens in self.tokens.items():
            lines[line] = ";" + lines[line] if tokens is None else _rewritten(lines[line], tokens)
        end = inp.headers.get("END", len(lines)) - 1
        # Sections that the file lacks go last, since they must not take in lines meant for the one before.
        for section in sorted(
            (name for name, rows in self.added.items() if rows),
            key=lambda name: name not in inp.headers,
        ):
            text = "".join(
                f" {'  '.join(map(_quoted, tokens))}{newline}" for tokens in self.added[section]
            )
            at = inp.rows(section)[-1].line if inp.rows(section) else inp.headers.get(section, end)
            lines[at] += newline * (not lines[at].endswith(("\r", "\n")))
            lines[at] += text if section in inp.headers else f"[{section}]{newline}{text}{newline}"
        return inp.mark + "".join(lines).encode(inp.encoding, "replace")

    def _close(self, links: set[str]) -> None:
        for section, column in (("STATUS", 0), ("CONTROLS", 1)):
            self.tokens |= {
                line: None
                for line, tokens in self.live(section)
                if tokens[column : column + 1] and tokens[column] in links
            }
        others = (
            name
            for name in sorted(links)
            if not self.network.is_pipe[self.network.link_number[name]]
        )
        self.added["STATUS"] += [[name, "Closed"] for name in others]

    def _split(self, pipe: int, tokens: list[str], pipework: Pipework, forwards: bool) -> None:
        """The larger size lies upstream. The pipe's ID, fittings and status stay with its first listed section."""
        network, units, name, sections = (
            self.network,
            self.network.units,
            tokens[0],
            pipework.sections[pipe],
        )
        order = sorted(range(len(sections)), key=lambda i: -sections[i].diameter_mm)[
            :: 1 if forwards else -1
        ]
        along = np.cumsum([0.0, *(sections[i].share for i in order)])
        nodes = [
            tokens[1],
            *(self._fresh_id(name, f"n{k}") for k in range(1, len(order))),
            tokens[2],
        ]
        links = [name if i == 0 else self._fresh_id(name, f"s{i}") for i in order]
        ends = [network.start[pipe], network.end[pipe]]
        ground = [
            network.elevation[b if network.node_kind[a] == NodeKind.RESERVOIR else a]
            for a, b in (ends, ends[::-1])
        ]
        for node, share in zip(nodes[1:-1], along[1:-1], strict=True):
            self.added["JUNCTIONS"].append(
                [node, _number(np.interp(share, (0, 1), ground) / units.length), "0"]
            )
        leaks = [row.tokens[1:3] for row in self.live("LEAKAGE") if row.tokens[0] == name]
        for link, i, (start, end) in zip(links, order, pairwise(nodes), strict=True):
            share, diameter_mm, roughness = sections[i]
            length = share * network.length[pipe] * pipework.length_factor[pipe] / units.length
            values = [
                start,
                end,
                _number(length),
                _number(diameter_mm / units.diameter),
                _number(roughness / units.roughness),
            ]
            if i == 0:
                tokens[1:6] = values
            else:
                self.added["PIPES"].append([link, *values, "0", "Open"])
                self.added["LEAKAGE"] += [
                    [link, *(_number(float(v) / pipework.length_factor[pipe]) for v in leak)]
                    for leak in leaks
                ]
        self._draw_split(pipe, nodes[1:-1], links, along[1:-1])

    def _draw_split(self, pipe: int, nodes: list[str], links: list[str], shares: Floats) -> None:
        network = self.network
        if self._geometry.schematic:
            return
        xy = self._geometry.xy
        points = np.array(
            [xy[network.start[pipe]], *self._geometry.vertices.get(pipe, ()), xy[network.end[pipe]]]
        )
        along = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(points, axis=0).T) + 1e-12)])
        along /= along[-1]
        for node, share in zip(nodes, shares, strict=True):
            self.added["COORDINATES"].append(
                [node, *(_number(np.interp(share, along, axis)) for axis in points.T)]
            )
        bends = [row for row in self.live("VERTICES") if row.tokens[0] == network.link_ids[pipe]]
        for (line, tokens), share in zip(bends, along[1:-1], strict=True):
            self.tokens[line] = [links[int(np.searchsorted(shares, share))], *tokens[1:]]

    @cached_property
    def _geometry(self) -> Geometry:
        return geometry_of(self.network)

    def _fresh_id(self, base: str, suffix: str) -> str:
        endings = (f"_{suffix}{n or ''}" if suffix or n else "" for n in count())
        candidates = (
            base.encode()[: _LONGEST_ID - len(ending)].decode(errors="ignore") + ending
            for ending in endings
        )
        name = next(candidate for candidate in candidates if candidate not in self._taken)
        self._taken.add(name)
        return name


def _number(value: float) -> str:
    return f"{value:.11g}"


def _quoted(token: str) -> str:
    return f'"{token}"' if not token or any(letter.isspace() for letter in token) else token


def _rewritten(line: str, tokens: list[str]) -> str:
    """Put new tokens into a line, and keep its spacing, its comment and its ending."""
    matches = list(TOKEN.finditer(line.partition(";")[0]))
    text, position = "", 0
    for match, token in zip(matches, tokens, strict=False):
        unchanged = token == (match[1] if match[2] is None else match[2])
        text, position = (
            text + line[position : match.start()] + (match[0] if unchanged else _quoted(token)),
            match.end(),
        )
    return (
        text
        + "".join(f"  {_quoted(token)}" for token in tokens[len(matches) :])
        + line[matches[-1].end() :]
    )
