"""What Windows does otherwise: its shells, its virus scanners and its temporary folder."""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import typer
from helpers import DATA, ROOT, command, refusal

import pipeledger as pl
from pipeledger import scratch
from pipeledger.cli import app
from pipeledger.scenarios.resolve import parse_overrides
from pipeledger.shell import set_option

# sh, cmd and PowerShell all pass on a bare word of these characters, or text in double quotes
# that has none of these, as it stands.
PORTABLE_ARGUMENT = r'(?:[\w./:=+-][\w./:=+@-]*|"[^"$`%!“”„]+")'
PORTABLE_COMMAND = re.compile(rf"{PORTABLE_ARGUMENT}(?: +{PORTABLE_ARGUMENT})*")


def commands_in(page):
    text = page.read_text(encoding="utf-8")
    for block in re.findall(r"```(?:sh|console)\n(.*?)```", text, re.DOTALL):
        yield from re.findall(r"^(?:\$ )?((?:pipeledger|pip|python) .*)", block, re.MULTILINE)
    yield from re.findall(r"`((?:pipeledger|--set|--pin) [^`\n]*['\"{][^`\n]*)`", text)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda page: page.name
)
def test_the_docs_commands_mean_the_same_in_every_shell(page):
    assert [line for line in commands_in(page) if not PORTABLE_COMMAND.fullmatch(line)] == []


def test_the_examples_of_help_mean_the_same_in_every_shell():
    for name, one in typer.main.get_command(app).commands.items():
        example = re.search(rf"pipeledger {name}.*", f"{one.help} {one.epilog}")[0]
        assert PORTABLE_COMMAND.fullmatch(example.strip()), example


@pytest.mark.parametrize(
    "names", [["B", "007", "1.10"], ["Main St", "a,b]"], ["O'Neil 2", '6"', "$x", "5%a%", "é!\\"]]
)
def test_a_suggested_option_gives_its_value_in_every_shell(names):
    option = set_option("limits.exempt", names)
    assert PORTABLE_COMMAND.fullmatch(option)
    assert parse_overrides(shlex.split(option)[1:]) == {"limits.exempt": names}


@pytest.mark.parametrize(
    ("passed_on", "value"),
    [
        ("limits.exempt=[B, Main St, 1.10]", ["B", "Main St", "1.10"]),
        ("'limits.exempt=[B]'", ["B"]),
        ("demand.developments=[{node=007, flow=6 gpm}]", [{"node": "007", "flow": "6 gpm"}]),
        ("records.columns={length_m=, id=NO}", {"length_m": "", "id": "NO"}),
        (
            "conditions=[{time=18:00, extra_demand={1.1=5}}]",
            [{"time": "18:00", "extra_demand": {"1.1": 5}}],
        ),
    ],
)
def test_a_value_is_read_after_a_shell_has_taken_its_quotes(passed_on, value):
    assert list(parse_overrides([passed_on]).values()) == [value]


def test_a_list_with_no_quotes_exempts_its_node():
    folder = DATA / "faults" / "powershell-quotes"
    options = {"works": folder / "works.csv", "set": ["limits.exempt=[B]"]}
    assert "at B, which" in " ".join(pl.evaluate(folder / "study.toml", **options).checked)


def test_a_run_and_its_export_outlast_a_virus_scanner(village, monkeypatch):
    denied = set()

    def denying_once(rename):
        def attempt(source, target):
            if source not in denied:
                denied.add(source)
                raise PermissionError(13, "Access is denied")
            return rename(source, target)

        return attempt

    monkeypatch.setattr(Path, "rename", denying_once(Path.rename))
    monkeypatch.setattr(Path, "replace", denying_once(Path.replace))
    plan = pl.plan(village, effort=0, set={"horizon.years": 1})
    assert pl.export(plan, "works.csv").path.exists()
    assert denied
    assert pl.verify().ok


def test_a_rename_that_stays_denied_is_one_clear_error(village, monkeypatch):
    def deny(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "rename", deny)
    monkeypatch.setattr("pipeledger.store.files._RETRY_SECONDS", (0, 0))
    assert "cannot be written (Access is denied)" in refusal(pl.plan, village, effort=0)


def test_epanet_is_given_a_plain_folder_if_temp_is_accented(tmp_path, monkeypatch):
    (tmp_path / "José").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "José"))
    monkeypatch.setattr(scratch, "_NEEDS_ASCII_PATH", True)
    monkeypatch.setattr(scratch, "_short_name", str)
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path / "missing"))
    monkeypatch.setenv("PUBLIC", str(tmp_path))
    with scratch.scratch_folder() as folder:
        assert folder.parent == tmp_path
    monkeypatch.delenv("PUBLIC")
    assert "not plain ASCII" in refusal(scratch.scratch_folder().__enter__)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
@pytest.mark.parametrize("most_bytes", [0, 100])
def test_a_full_temporary_folder_is_one_line_and_exit_2(village, most_bytes):
    import resource

    done = subprocess.run(
        command("check", village),
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes)),
    )
    assert done.returncode == 2
    assert done.stderr.startswith("Error: A temporary file cannot be written")
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.parametrize("name", ["plan.xlsx", "plan.gpkg", "plan.inp"])
def test_an_export_says_that_it_needs_the_temporary_folder(village, name, monkeypatch):
    plan = pl.plan(village, effort=0, set={"horizon.years": 0})
    monkeypatch.setattr(tempfile, "tempdir", "missing")
    assert "A temporary file cannot be written in missing" in refusal(pl.export, plan, name)
