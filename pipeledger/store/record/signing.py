"""Signatures, which OpenSSH's ssh-keygen makes and checks."""

import subprocess
import sys
from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from pipeledger.errors import InputError, listed, option_place
from pipeledger.scratch import scratch_folder
from pipeledger.store.events.journal import DecisionMade
from pipeledger.store.record.entries import Entry, statement_of
from pipeledger.text import decode

NAMESPACE = "pipeledger"  # so that a signature that was made for anything else does not pass


class Finding(StrEnum):
    """What a check found of a decision's signature."""

    GOOD = "good"
    UNSIGNED = "unsigned"
    WRONG = "wrong"
    UNKNOWN = "unknown"


class SignatureCheck(NamedTuple):
    """`detail` is a clause that follows "The signature"."""

    finding: Finding
    detail: str


def signature_of(statement: str, key: Path) -> str:
    """ssh-keygen asks for any passphrase itself. Given a public key, it turns to ssh-agent."""
    if not key.is_file():
        raise InputError.at(option_place("key", key), "there is no such file. Give an SSH key.")
    with scratch_folder() as folder:
        # From a file, which leaves the terminal free for a passphrase.
        path = folder / "statement"
        path.write_bytes(statement.encode())
        signed = _ssh_keygen(None, "sign", "-n", NAMESPACE, "-f", str(key.resolve()), str(path))
        if not signed.returncode:
            return path.with_suffix(".sig").read_text(encoding="ascii")
    *_, reason = ["", *signed.stderr.decode(errors="replace").strip().splitlines()]
    raise InputError.at(
        option_place("key", key),
        f"ssh-keygen cannot sign with it ({reason}). Give a private SSH key that only you "
        "can read; `ssh-keygen -t ed25519` makes one. Nothing was recorded.",
    )


def check_signature(entry: Entry[DecisionMade], allowed_signers: bytes) -> SignatureCheck:
    """A good signature fits its decision, and is by a key that is allowed for its author."""
    row, decision = entry
    if not decision.signature:
        return SignatureCheck(Finding.UNSIGNED, "")
    statement = statement_of(decision, row.run, row.author, row.time)
    with scratch_folder() as folder:
        signature, signers = folder / "signature", folder / "allowed_signers"
        signature.write_bytes(decision.signature.encode())
        signers.write_bytes("\n".join([*decode(allowed_signers).text.splitlines(), ""]).encode())
        signed = ("-n", NAMESPACE, "-s", str(signature))
        if _ssh_keygen(statement, "check-novalidate", *signed).returncode:
            return SignatureCheck(Finding.WRONG, "does not fit the decision")
        allowed = ("-f", str(signers), *_at(row.time, signers))
        found = _ssh_keygen("", "find-principals", "-s", str(signature), *allowed)
        owners = [] if found.returncode else found.stdout.decode(errors="replace").splitlines()
        for name in (row.author, *(one for one in owners if _is_name_of(row.author, one))):
            if not _ssh_keygen(statement, "verify", *signed, *allowed, "-I", name).returncode:
                return SignatureCheck(Finding.GOOD, f"is that of {name}")
    if owners and not any(_is_name_of(row.author, one) for one in owners):
        return SignatureCheck(
            Finding.WRONG,
            f"is by the key of {listed(owners)}, and not of {row.author}. "
            "If they are one person, put both names on that key's line, with a comma between",
        )
    return SignatureCheck(Finding.UNKNOWN, "is by a key that the signers' file does not allow")


def _is_name_of(author: str, principal: str) -> bool:
    """A login name stands for an address that begins with it."""
    return author.casefold() in (principal.casefold(), principal.casefold().partition("@")[0])


def _at(time: datetime, signers: Path) -> list[str]:
    """A key that has since expired was good when it signed. Older OpenSSH knows no such dates."""
    local_time = time.replace(tzinfo=UTC).astimezone()
    has_dates = b"valid-" in signers.read_bytes().lower()
    return [f"-Overify-time={local_time:%Y%m%d%H%M%S}"] if has_dates else []


def _ssh_keygen(message: str | None, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    """With no `message`, its input is the terminal, if there is one."""
    is_at_terminal = message is None and sys.stdin is not None and sys.stdin.isatty()
    given = None if is_at_terminal else (message or "").encode()
    try:
        return subprocess.run(["ssh-keygen", "-Y", *arguments], input=given, capture_output=True)
    except OSError:
        raise InputError(
            "Signatures need ssh-keygen, which is not on the PATH. Install OpenSSH 8.2 or later."
        ) from None
