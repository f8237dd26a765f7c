"""A message for those who use the page, with its own words in place of flags, keys and commands."""

import re
import shlex
from collections.abc import Mapping
from typing import Any

from pipeledger.engine.problem.equipment_kinds import EQUIPMENT_KINDS
from pipeledger.measures import METRIC, UnitSystem
from pipeledger.reports.wording.labels import has_label, label_of, value_in_words
from pipeledger.scenarios.inputs import key_path
from pipeledger.scenarios.resolve import parse_overrides
from pipeledger.scenarios.schema import Spec
from pipeledger.starter.form.grid_columns import column_label
from pipeledger.starter.form.grids import TABLES
from pipeledger.starter.form.shapes import study_shape
from pipeledger.starter.form.words import title_of
from pipeledger.store.terms import FAILING_TODAY, NEXT_STEP

# Whole phrases come first, and then the commands and the options that any other may name.
_PHRASES = {
    " POST it to /api/files first.": " Choose the file again.",
    " POST its files to /api/studies first.": " Choose one under “Studies”.",
    "; /api/runs shows what they made": "",
    " `pipeledger runs` lists them.": " Tick them in the list of runs.",
    "Name one with --ledger, or make a run first": "Make a run first",
    "Run `pipeledger verify`": "Have the ledger verified on its server",
    "`pipeledger verify --resolve`": "A verification of the ledger on its server",
    "Narrow it, or use `pipeledger sql`": "Narrow it",
    "with `pipeledger branch`": "with “Carry on”",
    "Run the same command again to resume": "Press “Carry on” on its page",
    "Run `pipeledger plumbing` on it": "Route and size its pipes",
    "run `pipeledger plumbing` again": "start another run",
    "Run `pipeledger forecast` on it": "Forecast its breaks",
    "Run `pipeledger calibrate`": "Calibrate its study",
    "Read it with `pipeledger report`, `why`, `export` or `sql`": "Open it in the list of runs",
    " --keep-times leaves them.": "",
    "Choose another --name": "Choose another name",
    "Use --method ": "Use the method ",
    "`pipeledger check`": "The model's health",
    "`pipeledger forecast`": "A forecast of breaks",
    "`front`": "A front of resilience",
    "`replay --point`": "a click on its chart",
    "`design` builds": "a design builds",
    "`plan` chooses": "a plan chooses",
    "Name a table of them with `equipment`": "Fill in `equipment`, or start it from samples",
    "Choose a run with `pipeledger adopt`": "Open a run, and adopt it under “Review”",
    "Run `pipeledger rebase`": "Press “Corrected model” on its page",
    ", or --withdraw": ", or name a record to withdraw",
    "--set ": "",
}
_OPTIONS = {
    "time-limit": "Time limit",
    "reliability": "Share of sampled futures",
    "adaptive": "Triggers",
    "across": "Hold in these scenarios too",
    "samples": "Futures",
    "until": "Use the records up to",
    "built": "What was really built",
    "network": "Corrected network",
    "calibration": "Calibrated model",
    "year": "Year",
    "signers": "Allowed signers",
}
_LINE_OF_STUDY = re.compile(r"(?:^|(?<=\n))[^\n:]*\.toml(?:, line \d+)?: (\w?)", re.IGNORECASE)
# The form shows a US study's pressure in psi, however its text has it.
_PLAIN_PRESSURE = re.compile(r"A plain \S+ is in metres, which is (.*? psi)\. For psi, .*")
_PAIR_OF_NODES = re.compile(r'\[\["([^"]*)", "([^"]*)"\]\]')
_EXAMPLE_OF_TOML = re.compile(r",? (?:as in|such as) (?:\w+ = )?(?:\{[^{}]*\}|\[[^\[\]]*\])")
_NAMING_OF_COLUMN = re.compile(r'(\S+) = \{ (\w+) = ("[^"]*") \}')
_TABLE = re.compile(r"\[\[?([a-z]+(?:\.\w+)?)\]\]?")
_QUOTED = re.compile(r"`([^`]*?)(?: = true)?`")
# Users' own names are in single quotes, and are left as they are.
_USERS_OWN = re.compile(r"(?<!\w)('[^'\n]*')")
_DOTTED_KEY = re.compile(r"(?<![\w.-])[a-z]+(?:\.[a-z_]+)+(?![\w-])")
_WORD_WITH_UNDERSCORE = re.compile(r"(?<![\w.“-])[a-z]+(?:_[a-z0-9]+)+(?![\w-]|\.\w)")
_SETTINGS = re.compile(r"`(--set [^`]+)`")
_COLUMNS = {column.name for kind in TABLES.values() for column in kind.columns}


def in_page_words(message: str) -> str:
    """A field is named by its label, between quotation marks."""
    message = _LINE_OF_STUDY.sub(lambda place: place[1].upper(), message)
    message = _PLAIN_PRESSURE.sub(r"“Least pressure” is \1. Check that this is meant.", message)
    message = _PAIR_OF_NODES.sub(r"\1 to \2", message)
    for phrase, words in _PHRASES.items():
        message = message.replace(phrase, words)
    parts = _USERS_OWN.split(message)
    return "".join(part if i % 2 else _in_words(part) for i, part in enumerate(parts))


def _in_words(text: str) -> str:
    text = _EXAMPLE_OF_TOML.sub("", text)
    text = _NAMING_OF_COLUMN.sub(r"\1, where \2 is \3", text)
    text = _QUOTED.sub(lambda quoted: _label(quoted[1]) or f"“{quoted[1]}”", text)
    text = re.sub(r"“pipeledger (.*?)”", r"the command “\1”", text)
    text = re.sub(r"(?<![\w-])--([a-z][a-z-]+)", _option_label, text)
    for pattern in (_TABLE, _DOTTED_KEY, _WORD_WITH_UNDERSCORE):
        text = pattern.sub(_labelled, text)
    return text


def _labelled(name: re.Match[str]) -> str:
    return _label(name[0].strip("[]")) or name[0]


def _option_label(option: re.Match[str]) -> str:
    return f"“{_OPTIONS.get(option[1], option[1].replace('-', ' ').capitalize())}”"


def _label(name: str) -> str | None:
    """Of a key, with or without its table; of an action; or of a column."""
    if name in EQUIPMENT_KINDS:
        return f"“{EQUIPMENT_KINDS[name].noun}”"
    shape = study_shape(Spec).at(key_path(name)) if name else None
    if shape is not None and has_label(name):
        return f"“{label_of(name)}”"
    if shape is not None and (shape.parts or shape.inner):
        return f"“{title_of(shape)}”"
    if name in _COLUMNS:
        return f"“{column_label(name)}”"
    for table in study_shape(Spec).parts.values():
        if part := (table.inner or table).parts.get(name):
            return f"“{title_of(part)}”"
    return None


def warning_view(warning: str) -> list[dict[str, Any]]:
    """Its parts in order: `text`, or the changes to `set` that a next step proposes."""
    if not warning.startswith(NEXT_STEP):
        return [{"text": in_page_words(warning)}]
    parts: list[dict[str, Any]] = []
    for i, part in enumerate(_SETTINGS.split(warning)):
        is_settings = i % 2 == 1
        if is_settings:
            parts.append({"set": [word for word in shlex.split(part) if word != "--set"]})
        else:
            parts.append({"text": part})
    return parts


def remarks_on(run: Mapping[str, Any], units: UnitSystem = METRIC) -> dict[str, Any]:
    """What a run's view says in sentences. What fails today is no fault of the run's own."""
    warnings = run.get("warnings", ())
    today = [text for text in warnings if text.startswith(FAILING_TODAY)]
    return {
        **{
            name: [in_page_words(text) for text in run.get(name, ())]
            for name in ("findings", "notices", "problems", "checked")
        },
        "warnings": [
            [_with_changes_told(part, units) for part in warning_view(text)]
            for text in warnings
            if text not in today
        ],
        "failing_today": [
            in_page_words(text.removeprefix(FAILING_TODAY).strip()) for text in today
        ],
    }


def _with_changes_told(part: dict[str, Any], units: UnitSystem) -> dict[str, Any]:
    if "set" not in part:
        return part
    changes = parse_overrides(part["set"]).items()
    told = [(label_of(key), value_in_words(key, value, units)) for key, value in changes]
    return part | {"told": [f"{label}: {value or 'the peak hour alone'}" for label, value in told]}
