"""Names come back as their owners wrote them, in any code page."""

import io
import unicodedata
import zipfile
from pathlib import Path

import pytest
from helpers import DATA, problem_of, refusal

import pipeledger as pl
from pipeledger.service.archives import unzipped

FAULTS = DATA / "faults"
STUDY = FAULTS / "code-page-no-notice" / "study.toml"
NETWORK = """[JUNCTIONS]
{0} 10 4
{1} 12 5
[RESERVOIRS]
R 40
[PIPES]
P1 R {0} 900 100 110
P2 {0} {1} 900 100 110
[OPTIONS]
Units LPS
"""


def study_in(code_page, names, keys=""):
    Path("net.inp").write_bytes(NETWORK.format(*names).encode(code_page))
    Path("cat.csv").write_text("name,diameter_mm,roughness,cost_per_m\nD200,200,140,100\n")
    text = f'{keys}\nnetwork = "net.inp"\ncatalog = "cat.csv"\n[limits]\nmin_pressure = 20\n'
    Path("study.toml").write_text(text, encoding="utf-8")
    return Path("study.toml")


def names_in(study):
    return list(problem_of(study).network.node_ids[:2])


@pytest.mark.parametrize(
    ("code_page", "names"),
    [
        ("cp1252", "São_João Estação"),
        ("cp850", "São_João Estação"),
        ("cp1250", "Węzeł_Łąka Źródło"),
        ("cp1250", "Třešť Náměstí"),
        ("cp1254", "Çarşı Dağıtım"),
        ("cp1257", "Šiaulių_gatvė Vandentiekis_Ąžuolas"),
        ("cp1251", "Узел_Рынок Школа"),
        ("cp866", "Узел_Рынок Школа"),
        ("cp1253", "Δεξαμενή Πλατεία"),
        ("cp1255", "בריכה מרכז_העיר"),
        ("cp1256", "الخزان المدرسة"),
        ("cp932", "配水池 ポンプ場"),
        ("gbk", "水厂 加压泵站"),
        ("cp949", "배수지 가압장"),
    ],
)
def test_a_code_page_is_guessed_and_the_guess_is_said(code_page, names):
    problem = problem_of(study_in(code_page, names.split()))
    assert list(problem.network.node_ids[:2]) == names.split()
    assert f"guessed to be {code_page}" in " ".join(problem.notices)


def test_a_table_in_unicode_matches_a_network_in_a_code_page():
    result = pl.check(STUDY, set={"horizon.years": 3})
    assert "Узел_Рынок" in result.years.worst_node.tolist()
    assert "It has 2 of the model's 6 pipes" in " ".join(result.notices)


def test_a_stray_zero_byte_does_not_hide_the_code_page():
    study = study_in("cp1251", ["Рынок", "Школа"])
    Path("net.inp").write_bytes(Path("net.inp").read_bytes() + b"; padded\0\n")
    assert names_in(study) == ["Рынок", "Школа"]


def test_encoding_overrides_the_guess_in_a_run_and_all_that_follows():
    names = ["Nč1", "Nč2"]
    assert names_in(study_in("cp1250", names)) != names

    study = study_in("cp1250", names, 'encoding = "windows-1250"')
    plan = pl.plan(study, effort=0, set={"horizon.years": 2})
    assert "guessed" not in " ".join(plan.notices)
    branch = pl.branch(plan, year=1, set={"demand.growth": 0.01})
    assert branch.years.worst_node.tolist() == ["Nč2"] * 3
    assert "Nč2".encode("cp1250") in pl.export(branch, "out.inp").path.read_bytes()
    assert "Nč2" in pl.to_wntr(plan).node_name_list
    assert "cannot change this" in refusal(pl.branch, plan, year=1, set={"encoding": "cp1252"})
    assert pl.verify(resolve=True).ok


def test_a_run_keeps_the_code_page_that_it_guessed(monkeypatch):
    plan = pl.plan(study_in("cp1251", ["Рынок", "Школа"]), effort=0, set={"horizon.years": 1})
    guess = "pipeledger.scenarios.file_encodings.likeliest_code_page"
    monkeypatch.setattr(guess, lambda *_: "cp1253")
    assert set(pl.branch(plan, year=1).years.worst_node) == {"Школа"}


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("klingon", "must be the name of a code page"), ("utf-8", "net.inp, line 2: this is not")],
)
def test_a_wrong_encoding_is_refused(encoding, words):
    study = study_in("cp1251", ["Рынок", "Школа"], f'encoding = "{encoding}"')
    assert words in refusal(problem_of, study)


def test_init_writes_the_encoding_that_it_is_given():
    study_in("cp1250", ["Nč1", "Nč2"])
    assert names_in(pl.init("net.inp", "first", encoding="1250").path) == ["Nč1", "Nč2"]


@pytest.mark.parametrize("name", ["cp850.zip", "utf8-unflagged.zip"])
def test_a_zipped_study_finds_its_accented_files(client, name):
    data = (FAULTS / "zip-accented-names" / name).read_bytes()
    answer = client.post("/api/studies", files=[("files", (name, data))])
    assert answer.is_success, answer.text


@pytest.mark.parametrize(
    ("code_page", "name"), [("cp866", "сеть.inp"), ("cp852", "sieć.inp"), ("cp932", "管網.inp")]
)
def test_a_study_tells_how_the_names_in_its_zip_are_coded(code_page, name):
    coded = name.encode(code_page)
    stand_in = "#" * len(coded)
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("study.toml", f'network = "{name}"')
        archive.writestr(stand_in, "")
    assert name in unzipped("own.zip", buffer.getvalue().replace(stand_in.encode(), coded), 2)


def test_a_file_is_found_however_its_accents_are_coded():
    study = study_in("ascii", "AB")
    Path("net.inp").rename(unicodedata.normalize("NFD", "São.inp"))
    study.write_text(study.read_text().replace("net.inp", "São.inp"), encoding="utf-8")
    assert names_in(study) == ["A", "B"]
