"""A message for those who use the page, with its fields in place of keys and commands."""

import re
import shlex
from typing import Any

from pipeledger.reports.wording.labels import label_of
from pipeledger.starter import form
from pipeledger.store.terms import FAILING_TODAY, NEXT_STEP

_ON_THE_PAGE = {
    "`pipeledger check`": "The model's health",
    "`pipeledger forecast`": "A forecast of breaks",
    "`front`": "A front of resilience",
    "`replay --point`": "a click on its chart",
    "--method ": "the method ",
    "`hours`": "“hours” in the study's text",
    "[[sites]]": f"“{label_of(form.SITES)}”",
}
_DOTTED_KEY = re.compile(r"(?<![\w.'-])[a-z]+(?:\.[a-z_]+)+(?![\w'-])")
_OPTIONS = re.compile(r"`(--set [^`]+)`")


def in_form_words(message: str) -> str:
    """A key that has no field stays, since it must then be typed in the study's text."""
    sections = form.sections_of({"network": "any"})
    in_form = {field.key for section in sections for field in section.fields}

    def label(key: re.Match[str]) -> str:
        return f"“{label_of(key[0])}”" if key[0] in in_form else key[0]

    for command, words in _ON_THE_PAGE.items():
        message = message.replace(command, words)
    return _DOTTED_KEY.sub(label, message)


def warning_view(warning: str) -> list[dict[str, Any]]:
    """Its parts in order: `text`, or the changes to `set` that a next step proposes."""
    if not warning.startswith(NEXT_STEP):
        return [{"text": in_form_words(warning)}]
    parts: list[dict[str, Any]] = []
    for i, part in enumerate(_OPTIONS.split(warning)):
        is_options = i % 2 == 1
        if is_options:
            parts.append({"set": [word for word in shlex.split(part) if word != "--set"]})
        else:
            parts.append({"text": part})
    return parts


def remarks_on(run: dict[str, Any]) -> dict[str, Any]:
    """What a run's view says in sentences. What fails today is no fault of the run's own."""
    warnings = run.get("warnings", ())
    today = [text for text in warnings if text.startswith(FAILING_TODAY)]
    return {
        "findings": [in_form_words(text) for text in run.get("findings", ())],
        "notices": [in_form_words(text) for text in run["notices"]],
        "warnings": [warning_view(text) for text in warnings if text not in today],
        "failing_today": [text.removeprefix(FAILING_TODAY).strip() for text in today],
    }
