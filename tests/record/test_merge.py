"""Merging ledgers and bundles."""

import hashlib
import json
import shutil
import subprocess
import sys
import zipfile
from itertools import count, permutations
from pathlib import Path

import pytest
from helpers import DATA, refusal
from programmes import PROGRAMME, files_in, own_programme, record_built, ssh_key, table

import pipeledger as pl
from pipeledger.store import files
from pipeledger.store.events import WorkBuilt
from pipeledger.store.exchange import bundles, merging
from pipeledger.store.ledger import Ledger

VIEWS = ("runs", "works", "notes", "approvals", "adoptions", "built", "programme")
OTHER_WORKS = PROGRAMME.replace("DN200", "DN250")


def as_seen(ledger):
    """All that a reader can tell of a ledger."""
    audit = pl.verify(ledger=ledger)
    assert audit.ok, audit.damage
    tables = (pl.sql(f"SELECT * FROM {view} ORDER BY ALL", ledger=ledger) for view in VIEWS)
    return audit.head, audit.events, audit.notes, [frame.to_csv() for frame in tables]


def merged(into, *others):
    shutil.copytree(others[0], into)
    for other in others[1:]:
        pl.merge(other, ledger=into)
    return into


@pytest.fixture
def apart(village):
    """Two ledgers that share a run, and have each a `cip` with a branch and a replay of it."""
    own_programme(village, "shared", ledger="ours")
    shutil.copytree("ours", "theirs")
    runs = {
        "theirs": own_programme(village, text=OTHER_WORKS, ledger="theirs"),
        "ours": own_programme(village, ledger="ours"),
    }
    for side in ("ours", "theirs"):
        pl.branch("cip", year=2031, effort=0, name=f"{side} later", ledger=side)
        pl.replay("cip", set={"demand.growth": 0.02}, name="faster", ledger=side)
        pl.note("cip", f"From {side}", asset="P3", ledger=side)
        pl.adopt("cip", ledger=side)
        record_built("2027,P3,replace,DN150,112500", ledger=side)
    return runs


def test_either_order_or_twice_gives_the_same_ledger_and_earlier_heads_verify(apart, village):
    own_programme(village, ledger="third")
    sides = ("ours", "theirs", "third")
    heads = [pl.verify(ledger=side).head for side in sides]
    ledgers = [merged("-".join(order), *order) for order in list(permutations(sides))[::2]]
    assert as_seen(ledgers[0]) == as_seen(ledgers[1]) == as_seen(ledgers[2])
    assert len(pl.sql("SELECT * FROM built", ledger=ledgers[0])) == 1

    before = files_in(ledgers[0])
    assert pl.merge("theirs", ledger=ledgers[0]).text == "There was nothing new to merge."
    assert pl.merge(ledgers[0], ledger=ledgers[0]).runs == []
    assert files_in(ledgers[0]) == before

    pl.merge(ledgers[0], ledger="onward")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pipeledger.store.heads._MOST_HASHES_TRIED", 0)
        assert all(pl.verify(head=head, ledger="onward").ok for head in heads)


def test_runs_of_one_name_both_survive_with_their_own_children(apart):
    answer = pl.merge("theirs", ledger="ours")
    ours = answer.renamed["cip"]
    assert ours.startswith("cip~") and f"Your 'cip' is now called '{ours}'" in answer.warnings[0]
    runs = pl.runs(ledger="ours").set_index("run")
    assert list(runs["head"][["cip", ours]]) == [apart["theirs"].head, apart["ours"].head]
    assert list(runs.parent[["ours later", "theirs later", "faster"]]) == [ours, "cip", ours]
    sizes = dict(pl.sql("SELECT run, item FROM works WHERE pipe = 'P3'", ledger="ours").values)
    assert [sizes["ours later"], sizes["theirs later"]] == ["DN200", "DN250"]
    notes = dict(pl.sql("SELECT run, text FROM notes", ledger="ours").values)
    assert notes == {ours: "From ours", "cip": "From theirs"}
    assert json.loads(Path("ours/ledger.json").read_text()) == {"format": 2}

    for parent, item in ((ours, "DN200"), ("cip", "DN250")):
        child = pl.branch(parent, year=2031, effort=0, ledger="ours")
        assert child.works["item"][0] == item
        pl.approve(parent, ledger="ours")
        pl.merge(pl.export(child, "child.ledger.zip", ledger="ours"), ledger=item)
        assert list(pl.runs(ledger=item).parent[1:]) == ["cip"]
        assert item in pl.why(child, "P3", ledger=item).text
    assert pl.verify(resolve=True, ledger="ours").ok
    assert "already exists" in refusal(pl.branch, "cip", name=ours, ledger="ours")

    store = Ledger(Path("ours"))
    path = store.parent_path(store.stream("ours later").id)
    path.write_text(store.stream("cip").id)
    assert list(pl.verify(ledger="ours").damage.file) == [f"parents/{path.name}"]


@pytest.mark.parametrize("keeps_order_of_arrival", [True, False])
def test_a_head_verifies_after_runs_are_copied_in_by_hand(village, keeps_order_of_arrival):
    for name, side in (("base", "mine"), ("a", "theirs"), ("b", "theirs"), ("mine", "mine")):
        own_programme(village, name, ledger=side)
    head = pl.verify(ledger="mine").head
    first, second = ("mine", "theirs") if keeps_order_of_arrival else ("theirs", "mine")
    for side in (first, second):
        shutil.copytree(side, "both", dirs_exist_ok=True)
    assert pl.verify(head=head, ledger="both").ok
    shutil.rmtree(next(Path("both/runs").glob("base-*")))
    next(Path("both/seals").glob("base-*")).unlink()
    assert not pl.verify(head=head, ledger="both").ok


def test_a_bundle_is_enough_for_an_audit_and_for_why(village, ledger):
    cip = own_programme(village)
    own_programme(village, "private", OTHER_WORKS)
    pl.note("private", "Not for others")
    key, public = ssh_key("cy")
    pl.note(cip, "Why?", asset="P3")
    pl.approve(cip, key=key, author="cy")
    pl.adopt(cip)
    record_built("2027,P3,replace,DN150,112500")
    run = pl.rebase(cip, village.parent / "network.inp", year=2028, effort=0, name="2028")
    story = pl.why(run, "P3").text
    bundle = pl.export(run, "2028.ledger.zip")
    assert pl.export(run, "again.ledger.zip").path.read_bytes() == bundle.path.read_bytes()
    shutil.rmtree(ledger)
    shutil.rmtree(village.parent)

    assert "is a bundle" in refusal(pl.runs, ledger=bundle)
    assert pl.merge(bundle).runs == ["cip", "2028"]
    audit = pl.verify(head=run.head, resolve=True, signers=table(f"cy {public}", "signers"))
    assert audit.ok and audit.resolved.agrees.all() and list(audit.signatures.finding) == ["good"]
    assert pl.why("2028", "P3").text == story
    assert list(pl.sql("SELECT text FROM notes").text) == ["Why?"]
    zipfile.ZipFile(bundle).extractall("unzipped")
    assert pl.verify(ledger="unzipped").head == audit.head


def rewritten(bundle, change, with_manifest=False):
    with zipfile.ZipFile(bundle) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    if with_manifest:
        digests = {name: hashlib.sha256(data).hexdigest() for name, data in members.items()}
        members["bundle.json"] = json.dumps({"files": digests})
    with zipfile.ZipFile("bad.ledger.zip", "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return "bad.ledger.zip"


def test_a_bad_bundle_is_refused_with_its_cause_and_changes_nothing(village, ledger, monkeypatch):
    own_programme(village, ledger="theirs")
    pl.approve("cip", reject=True, ledger="theirs")
    bundle = pl.export("cip", "cip.ledger.zip", ledger="theirs").path
    own_programme(village, "mine")
    before = files_in(ledger)

    def cut(prefix):
        def change(members):
            name = max(name for name in members if name.startswith(prefix))
            members[name] = members[name][:-9]

        return change

    def without_the_rejection(members):
        for name in [name for name in members if "journal/" in name]:
            del members[name]

    causes = [
        ("is missing", without_the_rejection, False),
        ("is edited", cut("runs/"), False),
        *(("is edited or truncated", cut(part), True) for part in ("runs/", "inputs/", "journal/")),
        ("Upgrade Pipeledger", lambda all: all.update({"ledger.json": b'{"format": 9}'}), True),
        ("it is no bundle", lambda all: all.pop("bundle.json"), False),
        ("no part of a bundle", lambda all: all.update({"locks/x": b""}), True),
        *(
            ("a path outside itself", lambda all, name=name: all.update({name: b""}), True)
            for name in ("../out", "runs/../../out", "/out", "C:out", "runs\\..\\..\\out")
        ),
    ]
    for cause, change, with_manifest in causes:
        error = refusal(pl.merge, rewritten(bundle, change, with_manifest))
        assert cause in error and "bad.ledger.zip" in error
    Path("short.zip").write_bytes(bundle.read_bytes()[:-100])
    assert "it is damaged" in refusal(pl.merge, "short.zip", ledger="new")
    assert "is no ledger" in refusal(pl.merge, village.parent)
    monkeypatch.setattr(bundles, "MOST_UNPACKED_MB", 0)
    assert "the limit is 0 MB" in refusal(pl.merge, bundle)
    assert files_in(ledger) == before and not Path("new").exists()


class Killed(BaseException):
    pass


def kill_at(step, patch):
    """Every change that a reader can see is a rename."""
    steps = count()

    def rename(*arguments, real=files.rename, **options):
        if next(steps) >= step:
            raise Killed
        real(*arguments, **options)

    for module in ("files", "ledger", "exchange.merging"):
        patch.setattr(f"pipeledger.store.{module}.rename", rename)


@pytest.mark.long
def test_a_merge_that_is_killed_at_any_step_leaves_the_ledger_whole(apart):
    head = pl.verify(ledger="ours").head
    whole = files_in(merged("whole", "ours", "theirs"))
    for step in count():
        ledger = merged(f"killed-{step}", "ours")
        with pytest.MonkeyPatch.context() as patch:
            kill_at(step, patch)
            try:
                pl.merge("theirs", ledger=ledger)
                break
            except Killed:
                pass
        assert pl.verify(head=head, ledger=ledger).ok
        assert len(pl.runs(ledger=ledger)) >= 4 and pl.status(ledger=ledger).paid == 112_500
        pl.merge("theirs", ledger=ledger)
        assert whole.items() <= files_in(ledger).items()
    assert step > 20


@pytest.mark.long
def test_a_merge_whose_process_dies_leaves_no_lock_behind(apart):
    dying = (
        "import os, pipeledger as pl, pipeledger.store.exchange.merging as merging\n"
        "merging.sync_folder = lambda folder: os._exit(9)\n"
        "pl.merge('theirs', ledger='killed')"
    )
    merged("killed", "ours")
    assert subprocess.run([sys.executable, "-c", dying]).returncode == 9
    assert pl.verify(ledger="killed").ok
    pl.merge("theirs", ledger="killed")
    assert as_seen("killed") == as_seen(merged("whole", "ours", "theirs"))


def test_a_run_that_had_not_finished_is_completed_or_else_left_out(village, monkeypatch):
    monkeypatch.setattr("pipeledger.store.writer.COMMIT_SECONDS", 0)
    own_programme(village, ledger="theirs")
    pl.sweep(run="cip", samples=2, fixed=True, name="swept", ledger="theirs")
    shutil.copytree("theirs", "early")
    next(Path("early/seals").glob("swept-*")).unlink()
    for file in sorted(Path("early/runs").glob("swept-*/*"))[-3:]:
        file.unlink()
    assert pl.merge("theirs", ledger=merged("both", "early")).runs == ["swept"]
    assert as_seen("both") == as_seen("theirs")

    pl.sweep(run="cip", samples=2, fixed=True, name="swept", ledger="early")
    head = pl.verify(ledger="early").head
    answer = pl.merge("theirs", ledger="early")
    assert "Left out, with their notes: swept" in answer.warnings[0]
    assert answer.head == head == as_seen("early")[0]


def test_two_merges_do_not_run_at_once(village, ledger, monkeypatch):
    own_programme(village, ledger="theirs")
    own_programme(village, "mine")
    monkeypatch.setattr(merging, "_SECONDS_TO_WAIT", 0)
    with merging.FileLock(ledger / "locks" / "merge.lock"):
        assert "Another merge" in refusal(pl.merge, "theirs")


def test_ledgers_of_both_releases_merge_and_take_notes():
    released = [DATA / f"ledger-{name}" for name in ("format-1", "rules-1", "rules-4")]
    audits = [pl.verify(ledger=one) for one in released]
    both = merged("forwards", *released)
    assert as_seen(both) == as_seen(merged("backwards", *reversed(released)))
    runs = pl.runs(ledger=both)
    assert sorted(runs["head"].dropna()) == sorted(
        head for one in released for head in pl.runs(ledger=one)["head"].dropna()
    )
    for plan in runs[runs.kind.isin(["plan", "design"]) & (runs.status == "finished")].run:
        pl.note(plan, "Seen", ledger=both)
        pl.approve(plan, ledger=both)
        pl.adopt(plan, ledger=both)
        assert pl.status(ledger=both).run == plan
    assert all(pl.verify(head=audit.head, ledger=both).ok for audit in audits)


def test_a_released_ledger_goes_to_format_2_only_for_a_namesake(village):
    ledger = merged("old", DATA / "ledger-format-1")
    before = files_in(ledger)
    name = pl.runs(ledger=ledger).run[0]
    own_programme(village, "unlike any", ledger="new")
    pl.merge("new", ledger=ledger)
    assert before.items() <= files_in(ledger).items()
    works = pl.sql("SELECT * FROM works ORDER BY ALL", ledger=ledger)

    own_programme(village, name, ledger="new")
    [namesake] = pl.merge("new", ledger=ledger).runs
    after = files_in(ledger)
    assert [path for path in before if before[path] != after[path]] == ["ledger.json"]
    rest = pl.sql("SELECT * FROM works WHERE run <> ? ORDER BY ALL", [namesake], ledger=ledger)
    assert rest.equals(works) and pl.verify(ledger=ledger).ok


def test_what_this_program_cannot_read_is_not_merged(village, ledger, monkeypatch):
    own_programme(village)
    with monkeypatch.context() as patch:
        patch.setattr(WorkBuilt, "version", 99)
        own_programme(village, "newer", ledger="theirs")
    before = files_in(ledger)
    assert "Upgrade Pipeledger. Nothing was merged." in refusal(pl.merge, "theirs")
    assert files_in(ledger) == before
