"""A village's own programme, and what was built of it."""

import shutil
import subprocess
from pathlib import Path

import pytest

import pipeledger as pl

PROGRAMME = """\
project,name,year,pipe,action,item,cost,ward
W-101,Mill Lane upsizing,2027,P3,replace,DN200,91000,North
W-102,School Road,2030,P5,replace,DN150,70000,North
W-102,School Road,2030,P7,replace,DN150,50000,South
W-103,Top Road,2032,P2,replace,DN250,99000,South
"""
SHORT = {"horizon.years": 6}


def table(text, name="table.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def own_programme(village, name="cip", text=PROGRAMME, **options):
    return pl.evaluate(village, table(text, "cip.csv"), set=SHORT, name=name, **options)


def record_built(*rows, header="year,pipe,action,item,cost", **options):
    return pl.built(table("\n".join([header, *rows]), "built.csv"), **options)


def ssh_key(name):
    """A new key's file, and its public half."""
    if not shutil.which("ssh-keygen"):
        pytest.skip("no ssh-keygen on the PATH")
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", name], check=True)
    return Path(name), Path(f"{name}.pub").read_text()


def files_in(folder):
    """What a ledger holds, without its locks and leftovers."""
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    named = {path.relative_to(folder).as_posix(): path for path in paths}
    return {
        name: path.read_bytes()
        for name, path in named.items()
        if not name.startswith("locks/") and ".tmp-" not in name
    }
