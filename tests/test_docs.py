"""The docs' examples run, and their reference tables are those of the code."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer
from equipped_towns import study_of
from generated_records import random_breaks, random_mains, study_with
from helpers import QUICK, ROOT, extended
from typer.testing import CliRunner

import pipeledger as pl
from pipeledger.building.schema import BuildingSpec
from pipeledger.cli import app
from pipeledger.scenarios.resolve import keys_of
from pipeledger.scenarios.schema import Spec
from pipeledger.store.events import TYPES
from pipeledger.store.views import VIEWS

PAGES = {page.name: page for page in ROOT.glob("docs/**/*.md")}


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", PAGES[page].read_text(encoding="utf-8"), re.DOTALL
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "page",
    [
        "tutorial.md",
        "master-plan-tutorial.md",
        "plumbing.md",
        "equipment.md",
        "programme.md",
        "operation.md",
        "leakage.md",
        "calibration.md",
    ],
)
def test_the_commands_run_and_print_what_the_page_says(page, monkeypatch):
    monkeypatch.setenv("PIPELEDGER_CORES", "2" if "master-plan" in page else "1")
    tables = r"`([\w-]+\.csv)`[^`]*```csv\n(.*?)```"
    for name, text in re.findall(tables, PAGES[page].read_text(encoding="utf-8"), re.DOTALL):
        Path(name).write_text(text, encoding="utf-8")
    commands = [
        command for block in blocks(page, "console") for command in block.split("$ pipeledger ")[1:]
    ]
    assert commands
    for command in commands:
        line, _, shown = command.partition("\n")
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        for fragment in shown.split("..."):
            assert " ".join(fragment.split()) in " ".join(result.stdout.split()), line


def test_the_python_example_runs():
    names = {}
    exec(blocks("commands.md", "python")[0], names)
    assert names["plan"].feasible


def test_every_sql_recipe_gives_rows(village):
    plan = pl.plan(village, name="village", **QUICK)
    pl.branch(plan, year=2035, set={"demand.growth": 0.03}, name="faster")
    pl.sweep(village, run=plan, samples=3)
    pl.adopt(plan)
    pl.built(plan.works.head(1))
    recipes = blocks("sql.md", "sql")
    assert len(recipes) >= 8
    for recipe in recipes:
        assert len(pl.sql(recipe)), recipe


def test_the_page_on_runs_has_a_study_and_a_query_that_work():
    conditions = "\n".join(blocks("over-time.md", "toml"))
    study = pl.init("example:tower", "tower").path
    text = study.read_text()
    study.write_text(text[: text.index("[[conditions]]")] + conditions)
    Path("none.csv").write_text("year,pipe,action,item\n")
    assert "168 cases" in pl.evaluate(study, "none.csv").checked[1]
    [recipe] = blocks("over-time.md", "sql")
    assert pl.sql(recipe).kwh.min() > 0


def test_the_sites_of_the_page_on_equipment_are_taken():
    [sites] = blocks("equipment.md", "toml")
    plan = pl.design(extended(study_of("tower"), sites), set={"horizon.years": 2}, effort=0)
    assert plan.feasible


def test_the_keys_of_the_page_on_operation_are_taken():
    study = pl.init("example:timetable", "river").path
    limits = {}
    for block in blocks("operation.md", "toml"):
        keys = tomllib.loads(block)
        limits |= keys.pop("limits", {})
        check = pl.check(study, set=keys | {"limits": limits})
    assert check.other_costs["carbon of pumping"] > 0
    assert check.water_age_h > 0


def test_the_keys_of_the_page_on_leaks_are_taken():
    study = pl.init("example:leaky", "leaky").path
    leakage, supply = map(tomllib.loads, blocks("leakage.md", "toml"))
    check = pl.check(study, set=leakage | supply)
    assert check.years.lost[0] == pytest.approx(0.38, abs=0.002)


def test_the_keys_of_the_page_on_calibration_are_taken():
    [keys] = map(tomllib.loads, blocks("calibration.md", "toml"))
    study = pl.init("example:logged", "logged").path
    del keys["measurements"]["readings"], keys["measurements"]["hydrant_tests"]
    assert len(pl.check(study, set=keys).residuals) == 154


def test_the_keys_of_the_page_on_master_plans_are_taken(village):
    [keys] = blocks("master-plan.md", "toml")
    check = pl.check(extended(village, keys))
    assert len(check.fire_flows) and len(check.zones)


def test_the_study_of_the_page_on_records_gives_a_forecast():
    mains = random_mains(300)
    study = study_with(mains, random_breaks(mains))
    [text] = blocks("records.md", "toml")
    study.write_text(text)
    assert pl.forecast(study).total > 0


def test_every_command_and_event_is_documented():
    commands, ledger = (
        PAGES[page].read_text(encoding="utf-8") for page in ("commands.md", "ledger.md")
    )
    assert all(f"| `{name}" in commands for name in typer.main.get_command(app).commands)
    assert all(f"`{name}`" in ledger for name in TYPES)


def anchors_of(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(PAGES.values())], ids=lambda page: page.name
)
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    for path, anchor in links:
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


def key_table(model):
    def default(field):
        return (
            "required"
            if field.is_required()
            else ""
            if field.default in (None, (), {}, "")
            else f"`{json.dumps(field.default)}`"
        )

    rows = (
        f"| `{'.'.join(key)}` | {default(field)} | {field.description} |"
        for key, field in keys_of(model)
        if field.description
    )
    return "\n".join(
        [
            "| Key | Default | Meaning and unit |",
            "|---|---|---|",
            *(row for row in rows if not re.match(r"\| `sweep\.\w+\.", row)),
        ]
    )


def view_tables():
    parts = []
    for view in VIEWS:
        rows = (
            f"| `{column.name}` | {column.type} | {column.meaning} |" for column in view.columns
        )
        parts.append(
            "\n".join(
                [
                    f"## {view.name}",
                    "",
                    f"{view.meaning[0].upper()}{view.meaning[1:]}.",
                    "",
                    "| Column | Type | Meaning |",
                    "|---|---|---|",
                    *rows,
                ]
            )
        )
    return "\n\n".join(parts)


@pytest.mark.parametrize(
    ("page", "table"),
    [
        ("study.md", lambda: key_table(Spec)),
        ("plumbing.md", lambda: key_table(BuildingSpec)),
        ("views.md", view_tables),
    ],
)
def test_reference_tables_are_current(page, table, request):
    text = PAGES[page].read_text(encoding="utf-8")
    current = re.sub(
        r"(?<=<!-- generated -->\n).*(?=<!-- end -->)",
        lambda _: table() + "\n",
        text,
        flags=re.DOTALL,
    )
    if request.config.getoption("--update-docs"):
        PAGES[page].write_text(current, encoding="utf-8")
    assert "<!-- generated -->" in text
    assert current == text or request.config.getoption("--update-docs"), (
        "run pytest tests/test_docs.py --update-docs"
    )
