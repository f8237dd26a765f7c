"""Named people, their roles and their tokens, in a TOML file that holds only the tokens' hashes."""

import hashlib
import os
import re
import secrets
import threading
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

import tomlkit
from filelock import FileLock
from tomlkit.exceptions import TOMLKitError

from pipeledger.api.common import PathLike
from pipeledger.errors import InputError, UnknownName, option_place, suggestion
from pipeledger.reports.record.results import User
from pipeledger.store.files import rename, temporary_name

# A token is too random to guess, so a plain hash keeps it as safe as a slow one would.
_TOKEN_BYTES = 32
_LONGEST_NAME = 100
_ONLY_ITS_OWNER = 0o600
_HEADING = "Who may use `pipeledger serve --users`. Add people with `pipeledger user`."


class Role(StrEnum):
    """Each may do all that those before it may."""

    READ = "read"
    PLAN = "plan"
    APPROVE = "approve"

    def covers(self, other: "Role") -> bool:
        """Whether someone with this role may do what takes the other."""
        return list(Role).index(self) >= list(Role).index(other)


class Person(NamedTuple):
    """Someone in the file."""

    name: str
    role: Role


class Users:
    """The people in a file, which is read again whenever it changes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.Lock()
        self._data = _content(path)
        self._by_hash = _people_in(path, self._data)
        if not self._by_hash:
            raise InputError(f"{path} has nobody in it. Add someone with `pipeledger user`.")

    def holder_of(self, token: str | None) -> Person | None:
        """Nobody is let in while the file cannot be read, in case it is meant to shut them out."""
        with self._lock:
            try:
                if (data := _content(self.path)) != self._data:
                    self._by_hash, self._data = _people_in(self.path, data), data
            except InputError:
                return None
            return self._by_hash.get(_hash_of(token)) if token else None


def user(name: str, *, users: PathLike, role: str | None = None, remove: bool = False) -> User:
    """Add someone to the service's file of users, or give them a new token; or `remove` them.

    The role is read, plan or approve. By default it is the one that they have, or else read.
    """
    path = Path(users)
    if (
        not name.strip()
        or name != name.strip()
        or not name.isprintable()
        or len(name) > _LONGEST_NAME
    ):
        raise InputError(
            f"{name!r} cannot name a user. Use 1 to {_LONGEST_NAME} printable characters, "
            "with no space at either end."
        )
    if role is not None and role not in list(Role):
        raise InputError.at(option_place("role", role), "give read, plan or approve.")
    try:
        with FileLock(path.with_name(f"{path.name}.lock")):
            return _changed(path, name, role, remove)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror or error}). Choose another place."
        ) from None


def _changed(path: Path, name: str, role: str | None, remove: bool) -> User:
    data = _content(path) if path.exists() else f"# {_HEADING}\n".encode()
    roles = {person.name: person.role for person in _people_in(path, data).values()}
    document = tomlkit.parse(data.decode("utf-8-sig"))
    people = document.setdefault("users", tomlkit.table(is_super_table=True))
    if remove:
        if name not in roles:
            raise UnknownName(f"{path} has no user '{name}'.{suggestion(name, roles)}")
        del people[name]
        answer = User(name, None, None, f"{name} is removed, and their token no longer works.")
    else:
        token = secrets.token_urlsafe(_TOKEN_BYTES)
        role = str(role or roles.get(name, Role.READ))
        people[name] = {"role": role, "token_sha256": _hash_of(token)}
        old = " Their earlier token no longer works." if name in roles else ""
        text = f"{name} may {role}.{old} Their token, which is shown only now, is:\n{token}"
        answer = User(name, role, token, text)
    temporary = temporary_name(path.parent)
    with os.fdopen(os.open(temporary, os.O_WRONLY | os.O_CREAT, _ONLY_ITS_OWNER), "wb") as file:
        file.write(tomlkit.dumps(document).encode())
    rename(temporary, path, overwrite=True)
    return answer


def _hash_of(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def _content(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Make it with `pipeledger user`."
        ) from None


def _people_in(path: Path, data: bytes) -> dict[str, Person]:
    """By the hash of each one's token."""
    try:
        document = tomlkit.parse(data.decode("utf-8-sig")).unwrap()
    except (TOMLKitError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: {error}. Correct it, and save it as UTF-8.") from None
    people = document.pop("users", {})
    if document or not isinstance(people, dict):
        raise InputError(
            f"{path} is no file of users: it may have only [users.NAME]. Name another."
        )
    by_hash: dict[str, Person] = {}
    for name, keys in people.items():
        place = f"{path}, user '{name}'"
        if not isinstance(keys, dict) or keys.get("role") not in list(Role):
            raise InputError(f'{place}: the role must be "read", "plan" or "approve". Correct it.')
        digest = str(keys.get("token_sha256"))
        if not re.fullmatch("[0-9a-f]{64}", digest) or digest in by_hash:
            raise InputError(
                f"{place}: token_sha256 is not the hash of a token of their own. "
                "Delete their lines, and add them with `pipeledger user`."
            )
        by_hash[digest] = Person(name, Role(keys["role"]))
    return by_hash
