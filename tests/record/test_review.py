"""Notes, approvals, adoption and archiving."""

import subprocess
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest
from helpers import cli, refusal
from programmes import SHORT, own_programme, ssh_key, table
from typer.testing import CliRunner

import pipeledger as pl
from pipeledger.cli import app
from pipeledger.store.events.journal import DecisionMade
from pipeledger.store.ledger import Ledger
from pipeledger.store.record.journal import Journal


@pytest.fixture
def cip(village):
    return own_programme(village)


def test_each_entry_has_its_author_and_time_and_leaves_the_run_as_it_was(cip, monkeypatch):
    before = pl.verify().head
    monkeypatch.setenv("PIPELEDGER_AUTHOR", "bo")
    question = pl.note(cip, "Why not line it?", asset="P3")
    pl.note(cip, "It is too narrow.", answers=question.id, author="ana")
    pl.approve(cip, reject=True, text="Too dear")
    pl.approve(cip)

    notes = pl.sql("SELECT * FROM notes")
    assert notes[["run", "author", "asset"]].values.tolist() == [
        ["cip", "bo", "P3"],
        ["cip", "ana", "P3"],
    ]
    assert notes.answers[1] == question.id and notes.time[0] == question.time
    decisions = pl.sql("SELECT decision, head, standing FROM approvals").values.tolist()
    assert decisions == [["rejected", cip.head, False], ["approved", cip.head, True]]
    audit = pl.verify(head=before)
    assert audit.ok and audit.head != before and list(audit.runs["head"]) == [cip.head]


def test_what_cannot_be_recorded_is_refused_with_its_remedy(cip, village):
    assert "Did you mean 'P3'" in refusal(pl.note, cip, "?", asset="p3")
    assert "no such note" in refusal(pl.note, cip, "?", answers="abc")
    assert "needs some text" in refusal(pl.note, cip, "  ")
    assert "not the run that was reviewed" in refusal(pl.approve, cip, head="0" * 64)
    assert "no such file" in refusal(pl.approve, cip, key="absent")
    assert "Adopt its plan, 'cip'" in refusal(pl.adopt, pl.sweep(run=cip, samples=1, fixed=True))
    assert "pipeledger adopt" in refusal(pl.status)
    assert pl.sql("SELECT * FROM notes").empty and pl.sql("SELECT * FROM approvals").empty


def test_a_run_that_is_unfinished_or_edited_cannot_be_approved(cip, ledger):
    [seal] = (ledger / "seals").glob("*.json")
    last = sorted(ledger.glob("runs/*/*.parquet"))[-1]
    last.unlink()
    assert "is missing" in refusal(pl.approve, cip)
    seal.unlink()
    assert "has not finished" in refusal(pl.approve, cip)


def test_adopting_says_what_is_amiss_and_keeps_the_programme_before(cip, village):
    failing = pl.evaluate(village, table("year,pipe,action,item\n"), set=SHORT, name="nothing")
    pl.approve(failing, reject=True, author="cy")
    warnings = " ".join(pl.adopt(failing).warnings)
    assert "rejected by cy" in warnings and "Does not meet every limit" in warnings
    pl.approve(cip)
    assert pl.adopt(cip).warnings == []
    assert pl.adopt(cip).id is None
    adoptions = pl.sql("SELECT run, current FROM adoptions").values.tolist()
    assert adoptions == [["nothing", False], ["cip", True]]
    assert pl.runs().set_index("run").of_record.to_dict() == {"cip": True, "nothing": False}


def test_a_comparison_says_where_each_run_stands(cip, village):
    own_programme(village, "other")
    before = pl.compare(cip, "other").findings
    pl.approve("other", reject=True, author="cy")
    *same, standing = pl.compare(cip, "other").findings
    assert same == before and standing.startswith("other: It was rejected by cy")


def test_an_archived_run_is_hidden_and_can_still_be_read(cip):
    pl.archive(cip)
    assert pl.runs().empty and list(pl.runs(archived=True).archived) == [True]
    assert "P3 is replaced" in pl.why(cip, "P3").text
    pl.archive(cip, undo=True)
    assert list(pl.runs().run) == ["cip"]
    pl.adopt(cip)
    assert "programme of record" in refusal(pl.archive, cip)


def test_a_long_list_of_runs_says_what_a_short_one_does(cip, monkeypatch):
    def words():
        return CliRunner().invoke(app, ["runs"]).stdout.replace("─", "").split()

    pl.adopt(cip)
    laid_out = words()
    monkeypatch.setattr("pipeledger.reports.answers.terminal._MOST_ROWS_LAID_OUT", 0)
    assert words() == laid_out and "record" in laid_out


def test_a_later_entry_counts_as_later_whatever_the_clocks_said(cip, village, monkeypatch):
    other = own_programme(village, "other")
    with monkeypatch.context() as patch:
        patch.setattr("pipeledger.store.record.journal.now", lambda: datetime(2099, 1, 1))
        pl.adopt(cip)
    pl.adopt(other)
    assert pl.status().run == "other"


def test_an_auditor_checks_a_signature_with_ssh_keygen_alone(cip, ledger):
    key, public = ssh_key("cy")
    signers = table(f"cy@town.example {public}", "signers")
    pl.approve(cip, key=key, text='Línea 1\n"head": "x"', author="cy")
    assert list(pl.verify(signers=signers).signatures.finding) == ["good"]
    assert "only --signers checks" in pl.verify().notes[0]

    [statement] = ledger.glob("signatures/*.txt")
    assert f'"head": "{cip.head}"' in statement.read_text(encoding="utf-8")
    check = ["ssh-keygen", "-Y", "verify", "-n", "pipeledger", "-I", "cy@town.example"]
    check += ["-f", signers, "-s", f"{statement}.sig"]
    assert subprocess.run(check, input=statement.read_bytes()).returncode == 0
    assert pl.sql("SELECT statement FROM approvals").statement[0].encode() == statement.read_bytes()


def test_a_wrong_or_unknown_signature_is_named(cip, village, ledger):
    (key, public), (intern, interns), (stranger, _) = map(ssh_key, ("cy", "di", "stranger"))
    table(f"cy {public}di {interns}", "signers")
    pl.approve(cip, key=key, author="cy")
    pl.approve(cip, author="bo")
    assert pl.verify(signers="signers").ok

    pl.approve(cip, key=intern, author="cy")
    pl.approve(cip, key=stranger, author="cy")
    # A good signature, moved onto another run by someone who can write to the ledger.
    other = own_programme(village, "other")
    journal = Journal(Ledger(ledger))
    moved = {"run_id": journal.ledger.stream("other").id, "head": other.head}
    copy = journal.of(DecisionMade)[0].event.model_copy(update=moved)
    forged = journal.add("other", "cy", lambda _: copy)

    audit = pl.verify(signers="signers")
    assert list(audit.signatures.finding) == ["good", "unsigned", "wrong", "unknown", "wrong"]
    assert not audit.ok and "key of di, and not of cy" in audit.signatures.text[2]
    shown = cli("verify", "--signers", "signers")
    assert shown.returncode == 1 and f"approval of other ({forged.id}) does not fit" in shown.stdout


def test_a_key_counts_as_it_was_allowed_when_it_signed(cip):
    key, public = ssh_key("cy")
    pl.approve(cip, key=key, author="cy")
    findings = []
    for options in (
        "",
        'valid-before="29990101" ',
        'valid-before="20200101" ',
        'namespaces="git" ',
    ):
        Path("signers").write_text(f"cy {options}{public}", "utf-16", newline="\r\n")
        findings += list(pl.verify(signers="signers").signatures.finding)
    assert findings == ["good", "good", "unknown", "unknown"]


def test_a_key_that_cannot_sign_records_nothing(cip):
    ssh_key("unused")
    assert "Nothing was recorded" in refusal(pl.approve, cip, key=table("no key", "key"))
    assert pl.sql("SELECT * FROM approvals").empty


def test_an_entry_that_is_edited_or_removed_is_found(cip, ledger):
    pl.approve(cip, reject=True, key=ssh_key("cy")[0])
    head = pl.verify().head
    [entry] = ledger.glob("journal/*")
    for path in (entry, *ledger.glob("signatures/*")):
        data = path.read_bytes()
        for damage in (lambda path=path, data=data: path.write_bytes(data[:-1]), path.unlink):
            damage()
            assert list(pl.verify().damage.file) == [path.relative_to(ledger).as_posix()]
        path.write_bytes(data)
    entry.unlink()
    next(ledger.glob("seals/journal/*")).unlink()
    assert not pl.verify(head=head).ok


def test_peoples_words_stay_text_in_the_report_and_the_workbook(cip):
    pl.note(cip, "=1+1 <script>alert(1)</script>", asset="W-101")
    pl.approve(cip, author="cy")
    pl.adopt(cip)
    html = Path(pl.report(cip, output="report.html")).read_text(encoding="utf-8")
    assert "&lt;script&gt;alert(1)" in html and "<script>alert(1)" not in html
    assert "It was approved by cy" in html and "Planned and built" in html
    cell = openpyxl.load_workbook(pl.export(cip, "cip.xlsx"))["Notes"]["E2"]
    assert cell.data_type == "s" and cell.value.startswith("=1+1")
