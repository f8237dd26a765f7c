"""Pipeledger: which pipes to lay, line or replace, and in which year, with every step on record.

There is one function for each command, under the same name. They load on first use, so that
importing the package, and `pipeledger --help`, stay instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeledger.errors import InputError

if TYPE_CHECKING:
    from pipeledger.api.building import plumbing
    from pipeledger.api.calibrating import calibrate
    from pipeledger.api.deciding import branch, check, design, evaluate, plan
    from pipeledger.api.exchanging import merge
    from pipeledger.api.forecasting import forecast
    from pipeledger.api.fronts import front
    from pipeledger.api.futures import replay, sweep
    from pipeledger.api.progress import built, status
    from pipeledger.api.reading import compare, export, log, report, runs, sql, to_wntr, verify, why
    from pipeledger.api.rebasing import rebase
    from pipeledger.api.reviewing import adopt, approve, archive, note
    from pipeledger.api.starting import init
    from pipeledger.service.server import serve
    from pipeledger.service.users import user

__all__ = [
    "InputError",
    "adopt",
    "approve",
    "archive",
    "branch",
    "built",
    "calibrate",
    "check",
    "compare",
    "design",
    "evaluate",
    "export",
    "forecast",
    "front",
    "init",
    "log",
    "merge",
    "note",
    "plan",
    "plumbing",
    "rebase",
    "replay",
    "report",
    "runs",
    "serve",
    "sql",
    "status",
    "sweep",
    "to_wntr",
    "user",
    "verify",
    "why",
]

# The module from which each function is loaded.
_FUNCTIONS_BY_MODULE = {
    "api.building": ("plumbing",),
    "api.calibrating": ("calibrate",),
    "api.deciding": ("branch", "check", "design", "evaluate", "plan"),
    "api.forecasting": ("forecast",),
    "api.fronts": ("front",),
    "api.futures": ("replay", "sweep"),
    "api.reading": (
        "compare",
        "export",
        "log",
        "report",
        "runs",
        "sql",
        "to_wntr",
        "verify",
        "why",
    ),
    "api.rebasing": ("rebase",),
    "api.starting": ("init",),
    "api.exchanging": ("merge",),
    "api.progress": ("built", "status"),
    "api.reviewing": ("adopt", "approve", "archive", "note"),
    "service.server": ("serve",),
    "service.users": ("user",),
}


def __getattr__(name: str) -> Any:
    for module, names in _FUNCTIONS_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"pipeledger.{module}"), name)
    raise AttributeError(f"module 'pipeledger' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
