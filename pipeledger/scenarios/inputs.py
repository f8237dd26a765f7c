"""A study's files, gathered as bytes so that they can be stored, sent to a worker and read again."""

import importlib.util
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pipeledger.errors import Faults, InputError, suggestion
from pipeledger.text import decode, lines_of

MOST_BYTES = 256 * 2**20
_FILE_KEYS = ("network", "catalog", "drawing", "pipes.table", "limits.table", "map.background")
_PACKAGED = "wntr:"
_QUOTED_OR_HARD_SPACE = re.compile(r"""("(?:\\.|[^"\\])*"|'[^']*')|\xa0""")
_HEADER = re.compile(r"\s*(\[\[?)([^\]]+)\]")


@dataclass(frozen=True)
class Inputs:
    """`files` holds the study under the name `study`, and every other file under the name that the study uses.

    `paths` are where they were read from, if from disk.
    """

    study: str
    files: Mapping[str, bytes]
    paths: tuple[Path, ...] = ()

    @cached_property
    def text(self) -> str:
        """Keys pasted from a page or a mail come with no-break spaces around them, which TOML does not allow."""
        lines = (line.rstrip("\r\n") for line in lines_of(decode(self.files[self.study]).text))
        return "\n".join(
            _QUOTED_OR_HARD_SPACE.sub(lambda match: match[1] or " ", line) for line in lines
        )

    @cached_property
    def document(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self.text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            line = re.search(r"line (\d+)", str(error))
            number = int(line[1]) if line else self.text.count("\n") + 1
            message = re.sub(r" \(at .*", "", str(error))
            raise InputError(
                f"{self.study}, line {number}: this is not valid TOML ({message}). Write `key = value`, with "
                'text and units in straight quotes ("40 psi"), a point for decimals, and / in paths.'
            ) from None

    def place(self, *path: str | int, scenarios: tuple[str, ...] = ()) -> str:
        """The line that sets a key in the given scenarios or the study itself, or else its nearest table."""
        for length in range(len(path), 0, -1):
            for prefix in (*(("scenarios", name) for name in scenarios), ()):
                if line := self._lines.get((*prefix, *path[:length])):
                    return f"{self.study}, line {line}"
        return f"{self.study}, line 1"

    @cached_property
    def _lines(self) -> dict[tuple[str | int, ...], int]:
        lines: dict[tuple[str | int, ...], int] = {}
        counts: dict[tuple[str | int, ...], int] = {}
        table: tuple[str | int, ...] = ()
        path: tuple[str | int, ...]
        for number, line in enumerate(self.text.split("\n"), 1):
            if header := _HEADER.match(line):
                path = table = key_path(header[2])
                if header[1] == "[[":
                    counts[table] = counts.get(table, -1) + 1
                    path = table = (*table, counts[table])
            elif "=" in line and not line.lstrip().startswith("#"):
                path = (*table, *key_path(line.partition("=")[0]))
            else:
                continue
            for length in range(1, len(path) + 1):
                lines.setdefault(path[:length], number)
        return lines


def key_path(dotted: str) -> tuple[str, ...]:
    return tuple(
        part.strip().strip("\"'")
        for part in re.findall(r"""\s*"[^"]*"|\s*'[^']*'|[^.]+""", dotted.strip())
    )


def read_file(path: Path, place: str = "") -> bytes:
    prefix = f"{place}: " if place else ""
    try:
        if not path.is_file():
            near = (
                suggestion(path.name, [p.name for p in path.parent.iterdir()])
                if path.parent.is_dir()
                else ""
            )
            raise InputError(f"{prefix}there is no file {path}.{near or ' Check the path.'}")
        if path.stat().st_size > MOST_BYTES:
            raise InputError(
                f"{prefix}{path} is over the limit of {MOST_BYTES >> 20} MB. Give a smaller file."
            )
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(
            f"{prefix}{path} cannot be read ({error}). Close it elsewhere, or check the path."
        ) from None


def gather(
    study: str, text: bytes, folder: Path | None, given: Mapping[str, bytes] | None = None
) -> Inputs:
    """Collect the files that any scenario names. Without a folder, only the `given` ones can be named."""
    bare = Inputs(study, {study: text})
    scenarios = bare.document.get("scenarios")
    parts: list[tuple[tuple[str, ...], Any]] = [((), bare.document)]
    parts += [
        ((name,), part) for name, part in (scenarios.items() if isinstance(scenarios, dict) else ())
    ]
    files, faults = {study: text}, Faults()
    for scenario, part in parts:
        for key, name in named_files(part):
            try:
                if name not in files:
                    files[name] = fetch(
                        name, folder, given or {}, bare.place(*key.split("."), scenarios=scenario)
                    )
            except InputError as error:
                faults.absorb(error)
    faults.raise_if_any()
    return Inputs(study, files)


def read_inputs(path: Path, network: bytes | None = None) -> Inputs:
    """`network` stands in for the file that the study names."""
    if path.suffix.lower() == ".inp":
        raise InputError(
            f"{path} is a network, not a study. Make a study from it with `pipeledger init {path.name}`."
        )
    text = read_file(path)
    named = Inputs(path.name, {path.name: text}).document.get("network")
    files = gather(
        path.name, text, path.parent, {} if network is None else {str(named): network}
    ).files
    return Inputs(path.name, files, tuple(path.parent / name.replace("\\", "/") for name in files))


def named_files(part: Any) -> Iterator[tuple[str, str]]:
    for key in _FILE_KEYS:
        value = part
        for step in key.split("."):
            value = value.get(step) if isinstance(value, dict) else None
        if isinstance(value, str):
            yield key, value


def fetch(name: str, folder: Path | None, given: Mapping[str, bytes], place: str) -> bytes:
    portable = name.replace("\\", "/")
    if name in given:
        return given[name]
    if name.startswith(_PACKAGED):
        return packaged_network(name, place)
    if folder is not None:
        return read_file(folder / portable, place)
    if (
        not portable.startswith("/")
        and ".." not in portable
        and (base := portable.rpartition("/")[2]) in given
    ):
        return given[base]
    raise InputError(
        f"{place}: '{name}' is not among the files that came with the study. Send it along."
    )


def packaged_network(name: str, place: str) -> bytes:
    """One of WNTR's example networks, found without the two seconds that importing WNTR takes."""
    spec = importlib.util.find_spec("wntr")
    folder = Path(spec.origin or "").parent / "library" / "networks" if spec else Path()
    known = {path.stem: path for path in folder.glob("*.inp")}
    stem = name.removeprefix(_PACKAGED).removesuffix(".inp")
    if stem not in known:
        raise InputError(
            f"{place}: WNTR has no network '{stem}'. It has {', '.join(sorted(known))}."
        )
    return known[stem].read_bytes()
