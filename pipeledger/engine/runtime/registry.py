"""The one way in which methods, requirements, objectives and kinds of work are found by name."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, Generic, Protocol, TypeVar

from pipeledger.errors import InputError, suggestion


class Named(Protocol):
    """Whatever can be registered."""

    @property
    def name(self) -> str:
        """What studies, commands and ledgers call it."""


Entry = TypeVar("Entry", bound=Named)
Addition = tuple[str, Any]  # where a registry lives, and an entry that was added to it

_registries: list["Registry[Any]"] = []


class Registry(Generic[Entry]):
    """Entries in a fixed order: the built-in ones, and then those that were added.

    `home` and each of `built_in` are written "module:attribute". The built-in entries are imported
    on first use, so a registry can list modules that themselves import it.
    """

    def __init__(self, noun: str, home: str, built_in: Sequence[str]) -> None:
        self.noun = noun
        self.home = home
        self.added: dict[str, Entry] = {}
        self._built_in_paths = built_in
        _registries.append(self)

    def add(self, entry: Entry) -> None:
        """Make an entry known to every run from now on. Its name must be new."""
        if entry.name in self.names():
            raise ValueError(f"There is already a {self.noun} called '{entry.name}'.")
        self.added[entry.name] = entry

    def remove(self, name: str) -> None:
        """Forget an entry that was added."""
        del self.added[name]

    def names(self) -> list[str]:
        """The name of every entry, in order."""
        return [*self._built_in, *self.added]

    def get(self, name: str) -> Entry | None:
        """The entry of that name, if there is one."""
        return self._built_in.get(name) or self.added.get(name)

    def __contains__(self, name: str) -> bool:
        return self.get(name) is not None

    def __getitem__(self, name: str) -> Entry:
        entry = self.get(name)
        if entry is None:
            raise unknown_name(self.noun, name, self.names())
        return entry

    def __iter__(self) -> Iterator[Entry]:
        yield from self._built_in.values()
        yield from self.added.values()

    @cached_property
    def _built_in(self) -> dict[str, Entry]:
        entries: list[Entry] = [resolve_name(path) for path in self._built_in_paths]
        return {entry.name: entry for entry in entries}


def unknown_name(noun: str, name: str, known: Sequence[str]) -> InputError:
    """The error for a name that is not among the known ones."""
    nearest = suggestion(name, known)
    return InputError(f"There is no {noun} '{name}'.{nearest} Choose from {', '.join(known)}.")


def additions() -> list[Addition]:
    """What has been added to any registry, for a worker process to adopt."""
    return [(registry.home, entry) for registry in _registries for entry in registry.added.values()]


def adopt_additions(added: Sequence[Addition]) -> None:
    """Add what another process had added, unless it is known here already."""
    for home, entry in added:
        registry = resolve_name(home)
        if registry.get(entry.name) is None:
            registry.add(entry)
