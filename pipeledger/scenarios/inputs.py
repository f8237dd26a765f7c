"""A study's files, gathered as bytes, so that they can be stored, sent to a worker and reread."""

import importlib.util
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from pipeledger.errors import Faults, Field, InputError, Place, suggestion
from pipeledger.scenarios import companions, file_encodings
from pipeledger.scenarios.code_pages import code_page_named
from pipeledger.scenarios.layers import Shape
from pipeledger.scenarios.programme_keys import ALL_HYDRANTS
from pipeledger.scenarios.quantities import toml_float
from pipeledger.scenarios.sheets import TableFile
from pipeledger.shell import quoted
from pipeledger.text import WESTERN, as_unicode, comparable_name, decode, lines_of

_MOST_MB = 256
MOST_BYTES = _MOST_MB * 2**20

# The keys of a study whose values name files.
FILE_KEYS = (
    "network",
    "catalog",
    "equipment",
    "drawing",
    "pipes.table",
    "pipes.valves",
    "limits.table",
    "fire.hydrants",
    "leakage.table",
    "measurements.readings",
    "measurements.hydrant_tests",
    "records.mains",
    "records.breaks",
    "map.background",
)
_WNTR_PREFIX = "wntr:"

# The study's own text has to be decoded before it can be parsed.
_STATED_ENCODING = re.compile(rb"""^\s*encoding\s*=\s*["']?(?P<name>[\w -]+)""", re.MULTILINE)
_STRING_OR_NO_BREAK_SPACE = re.compile(r"""(?P<string>"(?:\\.|[^"\\])*"|'[^']*')|\xa0""")
_TABLE_HEADER = re.compile(r"\s*(?P<brackets>\[\[?)(?P<name>[^\]]+)\]")
# One part of a dotted key. In quotes it may hold dots.
_KEY_PART = re.compile(r"""\s*"[^"]*"|\s*'[^']*'|[^.]+""")

# The way to a value in a study: the names of tables and keys, and positions in lists.
KeyPath = tuple[str | int, ...]


@dataclass(frozen=True)
class Inputs:
    """A study and the files that it names.

    `files` holds the study under the name `study`, and every other file under the name that the
    study uses. `paths` are where they were read from, if from disk.

    Files that are not Unicode are read in the `encoding`, or else in a code page that is guessed.
    Those that come from the ledger have the `recorded_pages` in which their run read them.
    """

    study: str
    files: Mapping[str, bytes]
    paths: tuple[Path, ...] = ()
    recorded_pages: Mapping[str, str] | None = None
    encoding: str | None = None

    @property
    def is_recorded(self) -> bool:
        """Whether they come from the ledger."""
        return self.recorded_pages is not None

    def in_encoding(self, encoding: str | None) -> "Inputs":
        """The same files under a study's key `encoding`."""
        return self if encoding == self.encoding else replace(self, encoding=encoding)

    @cached_property
    def guessed_pages(self) -> dict[str, str]:
        """The code page of each file that needs one, for want of an `encoding`."""
        settled = self.recorded_pages or {}
        return file_encodings.guess_code_pages(self._undecided, self.files, settled)

    @cached_property
    def _undecided(self) -> dict[str, bytes]:
        return file_encodings.undecided_texts(self.files)

    def code_page(self, name: str) -> str:
        """That in which to `decode` a file."""
        if name not in self._undecided:
            return WESTERN
        return self.encoding or self.guessed_pages[name]

    def content(self, name: str) -> bytes:
        """A table's bytes: text in UTF-8, and a GeoPackage with its latest edits."""
        data = self.files[name]
        if name in self._undecided and file_encodings.is_plain_text(name, data):
            return decode(data, self.code_page(name)).text.encode()
        return companions.with_latest_edits(name, self.files)

    def table(self, name: str, layer: str | None = None, shape: Shape | None = None) -> TableFile:
        """A file that the study names, with all that it takes to read its table."""
        holder = companions.holder_of_attributes(name)
        code_page = companions.stated_code_page(name, self.files)
        if holder in self._undecided:
            code_page = self.code_page(holder)
        return TableFile(name, self.content(holder), layer, shape, code_page)

    def guesses(self, name: str) -> list[str]:
        """A notice, if the file's code page is guessed."""
        if self.encoding or name not in self._undecided:
            return []
        return [file_encodings.notice_of_guess(name, self._undecided[name], self.code_page(name))]

    def notices_on_files(self, spec: BaseModel, faults: Faults) -> list[str]:
        """What was guessed about the files that a study's keys name.

        One that is not in the `encoding` is a fault.
        """
        names = [self.study, *(name for _, name in named_files(spec.model_dump()))]
        notices: list[str] = []
        for name in dict.fromkeys(map(companions.holder_of_attributes, names)):
            notices += companions.notices_of_missing_log(name, self.files)
            notices += self.guesses(name)
            text = self._undecided.get(name, b"")
            if self.encoding and (
                line := file_encodings.first_unreadable_line(text, self.encoding)
            ):
                is_text = file_encodings.is_plain_text(name, self.files[name])
                faults.add(
                    f"{name}, line {line}" if is_text else name,
                    f"this is not text in {self.encoding}. "
                    "Correct the study's `encoding`, or save the file as UTF-8.",
                )
        return notices

    @cached_property
    def text(self) -> str:
        """The study's text, with plain line endings, and plain spaces outside its strings.

        Keys pasted from a page or a mail come with no-break spaces around them, which TOML does
        not allow.
        """
        data = self.files[self.study]
        lines = lines_of((as_unicode(data) or decode(data, self._own_code_page(data))).text)
        return "\n".join(_with_plain_spaces(line.rstrip("\r\n")) for line in lines)

    def _own_code_page(self, data: bytes) -> str:
        stated = _STATED_ENCODING.search(data)
        code_page = code_page_named(stated["name"].decode()) if stated else None
        return code_page or self.guessed_pages.get(self.study, WESTERN)

    @cached_property
    def document(self) -> dict[str, Any]:
        """The study as parsed, with all its scenarios. Bad TOML raises `InputError`."""
        try:
            return tomllib.loads(self.text, parse_float=toml_float)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            stated_line = re.search(r"line (\d+)", str(error))
            last_line = self.text.count("\n") + 1
            line = int(stated_line[1]) if stated_line else last_line
            reason = re.sub(r" \(at .*", "", str(error))
            raise InputError.at(
                Place.of(f"{self.study}, line {line}", Field(file=self.study, line=line)),
                f"this is not valid TOML ({reason}). "
                'Write `key = value`, with text and units in straight quotes ("40 psi"), '
                "a point for decimals, and / in paths.",
            ) from None

    def place(self, *path: str | int, scenarios: tuple[str, ...] = ()) -> Place:
        """The file and line of a key, for a message.

        It is looked for in each of `scenarios`, and then in the study itself. A key that is not
        written anywhere gets the line of its nearest table.
        """
        for length in range(len(path), 0, -1):
            for scenario in (*scenarios, None):
                prefix = () if scenario is None else ("scenarios", scenario)
                line = self._line_numbers.get(prefix + path[:length])
                if line is not None:
                    return Place.of(f"{self.study}, line {line}", Field(path, scenario))
        return Place.of(f"{self.study}, line 1", Field(path))

    @cached_property
    def _line_numbers(self) -> dict[KeyPath, int]:
        """The line on which each key and table first appears, which tomllib does not keep."""
        line_numbers: dict[KeyPath, int] = {}
        for number, path in _paths_by_line(self.text):
            for length in range(1, len(path) + 1):
                line_numbers.setdefault(path[:length], number)
        return line_numbers


def _with_plain_spaces(line: str) -> str:
    return _STRING_OR_NO_BREAK_SPACE.sub(lambda match: match["string"] or " ", line)


def _paths_by_line(text: str) -> Iterator[tuple[int, KeyPath]]:
    """The number of each line that opens a table or sets a key, with the path that it names."""
    table: KeyPath = ()
    entries_so_far: Counter[KeyPath] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _TABLE_HEADER.match(line):
            table = key_path(header["name"])
            if header["brackets"] == "[[":
                position = entries_so_far[table]
                entries_so_far[table] += 1
                table = (*table, position)
            yield number, table
        elif "=" in line and not line.lstrip().startswith("#"):
            key = line.partition("=")[0]
            yield number, table + key_path(key)


def key_path(dotted: str) -> tuple[str, ...]:
    """The parts of a dotted TOML key, without their quotes."""
    return tuple(part.strip().strip("\"'") for part in _KEY_PART.findall(dotted.strip()))


def read_file(path: Path, place: str = "") -> bytes:
    """A file's content. If it is missing, too large or unreadable, the error starts at `place`."""
    prefix = f"{place}: " if place else ""
    try:
        if not path.is_file():
            raise InputError(f"{prefix}there is no file {path}.{_advice_for_missing(path)}")
        if path.stat().st_size > MOST_BYTES:
            raise InputError(
                f"{prefix}{path} is over the limit of {_MOST_MB} MB. Give a smaller file."
            )
        return path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(
            f"{prefix}{path} cannot be read ({error}). Close it elsewhere, or check the path."
        ) from None


def _advice_for_missing(path: Path) -> str:
    return suggestion(path.name, _names_in(path.parent)) or " Check the path."


def gather(
    study: str, text: bytes, folder: Path | None, supplied: Mapping[str, bytes] | None = None
) -> Inputs:
    """Collect the files that a study or any of its scenarios names, as `fetch` finds them.

    One error lists all that are missing.
    """
    study_alone = _alone(study, text, folder, supplied or {})
    files = {study: text}
    faults = Faults()
    for scenarios, keys in _study_and_scenarios(study_alone.document):
        for key, name in named_files(keys):
            if name in files:
                continue
            place = study_alone.place(*key.split("."), scenarios=scenarios)
            try:
                files |= fetch(name, folder, supplied or {}, place)
            except InputError as error:
                faults.absorb(error)
    faults.raise_if_any()
    return Inputs(study, files)


def _alone(study: str, text: bytes, folder: Path | None, supplied: Iterable[str]) -> Inputs:
    """A study without its files. The names of those at hand help to tell its own code page."""
    at_hand = [] if as_unicode(text) else [*supplied, *_names_in(folder)]
    return Inputs(study, dict.fromkeys(at_hand, b"") | {study: text})


def _names_in(folder: Path | None) -> list[str]:
    with suppress(OSError, ValueError):
        return [entry.name for entry in folder.iterdir()] if folder else []
    return []


def _study_and_scenarios(document: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The keys of the study and of each scenario, after the `scenarios` that `place` takes."""
    yield (), document
    scenarios = document.get("scenarios")
    if isinstance(scenarios, dict):
        for name, keys in scenarios.items():
            yield (name,), keys


def read_inputs(path: Path, network: bytes | None = None) -> Inputs:
    """Read a study and its files from disk. `network` stands in for the one that it names."""
    if path.suffix.lower() == ".inp":
        raise InputError(
            f"{path} is a network, not a study. "
            f"Make a study from it with `pipeledger init {quoted(str(path))}`."
        )
    text = read_file(path)
    network_name = _alone(path.name, text, path.parent, ()).document.get("network")
    supplied = {} if network is None else {str(network_name): network}
    files = gather(path.name, text, path.parent, supplied).files
    paths = tuple(_as_on_disk(path.parent / _with_forward_slashes(name)) for name in files)
    return Inputs(path.name, files, paths)


def named_files(keys: Any) -> Iterator[tuple[str, str]]:
    """Each dotted key that names a file, with that name, in keys that are not validated yet."""
    for dotted in FILE_KEYS:
        value = keys
        for part in dotted.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        if isinstance(value, str) and (dotted, value) != ("fire.hydrants", ALL_HYDRANTS):
            yield dotted, value


def fetch(
    name: str, folder: Path | None, supplied: Mapping[str, bytes], place: str
) -> dict[str, bytes]:
    """By name, a file that a study names and those that belong with it."""
    files = {name: _fetch_one(name, folder, supplied, place)}
    for companion in companions.companions_of(name):
        try:
            files[companion.name] = _fetch_one(companion.name, folder, supplied, place)
        except InputError:
            if companion.required:
                raise
    return files


def _fetch_one(name: str, folder: Path | None, supplied: Mapping[str, bytes], place: str) -> bytes:
    """A file: one of those `supplied`, one of WNTR's, or one in `folder`.

    Without a folder, no file of the user's is read from disk. A path such as `data/catalog.csv`
    then also finds a file that was supplied under its last part alone.
    """
    if name in supplied:
        return supplied[name]
    if name.startswith(_WNTR_PREFIX):
        return packaged_network(name, place)
    path = _with_forward_slashes(name)
    if folder is not None:
        return read_file(_as_on_disk(folder / path), place)
    stays_in_folder = not path.startswith("/") and ".." not in path
    last_part = path.rpartition("/")[2]
    if stays_in_folder and (found := _same_name(last_part, supplied)):
        return supplied[found]
    raise InputError.at(
        place, f"'{name}' is not among the files that came with the study. Send it along."
    )


def _same_name(name: str, names: Collection[str]) -> str | None:
    """The name itself if it is there, or else the only one that Windows or macOS takes for it."""
    if name in names:
        return name
    alike = [other for other in names if comparable_name(other) == comparable_name(name)]
    return alike[0] if len(alike) == 1 else None


def _as_on_disk(path: Path) -> Path:
    """A file that was copied from macOS may have its accents coded apart from their letters."""
    found = _same_name(path.name, _names_in(path.parent))
    return path.with_name(found) if found else path


def _with_forward_slashes(name: str) -> str:
    """A study that was written on Windows must find its files anywhere."""
    return name.replace("\\", "/")


def packaged_network(name: str, place: str) -> bytes:
    """One of WNTR's example networks, found without the two seconds that importing WNTR takes."""
    wntr = importlib.util.find_spec("wntr")
    folder = Path(wntr.origin or "").parent / "library" / "networks" if wntr else Path()
    networks = {path.stem: path for path in folder.glob("*.inp")}
    stem = name.removeprefix(_WNTR_PREFIX).removesuffix(".inp")
    if stem not in networks:
        raise InputError.at(
            place, f"WNTR has no network '{stem}'. It has {', '.join(sorted(networks))}."
        )
    return networks[stem].read_bytes()
