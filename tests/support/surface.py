"""The public surface as plain data, so that a release's can be kept and compared with today's.

`python tests/support/surface.py > tests/data/surface-VERSION.json` records a release.
"""

import dataclasses
import inspect
import json
import tempfile
from pathlib import Path

import pandas as pd
import typer

import pipeledger as pl
from pipeledger.building.schema import BuildingSpec
from pipeledger.cli import app
from pipeledger.scenarios.resolve import keys_of
from pipeledger.scenarios.schema import Spec
from pipeledger.service.server import create_app
from pipeledger.store.views import VIEWS

REQUIRED = "required"


def functions():
    """Each argument's default and, unless it can only be given by keyword, its position."""
    found = {}
    for name in pl.__all__:
        public = getattr(pl, name)
        parameters = inspect.signature(public).parameters.values() if callable(public) else ()
        found[name] = {}
        for position, parameter in enumerate(parameters):
            has_default = parameter.default is not parameter.empty
            found[name][parameter.name] = {
                "position": None if parameter.kind is parameter.KEYWORD_ONLY else position,
                "default": repr(parameter.default) if has_default else REQUIRED,
            }
    return found


def commands():
    """Each flag's default, and each positional argument's too."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        found[name] = {
            flag: {"default": REQUIRED if parameter.required else repr(parameter.default)}
            for parameter in command.params
            for flag in (*parameter.opts, *parameter.secondary_opts)
        }
    return found


def routes(folder):
    """Each route's parameters, and the fields of each kind of job."""
    schema = create_app(folder / "served").openapi()
    found = {}
    for path, methods in schema["paths"].items():
        for method, operation in methods.items():
            found[f"{method.upper()} {path}"] = {
                parameter["name"]: _default_of(parameter["schema"], parameter["required"])
                for parameter in operation.get("parameters", ())
            }
    for model in schema["components"]["schemas"].values():
        fields = model.get("properties", {})
        if kind := fields.get("kind", {}).get("const"):
            found[f"job {kind}"] = {
                name: _default_of(field, name in model["required"])
                for name, field in fields.items()
            }
    return found


def _default_of(field, required):
    return {"default": REQUIRED if required else repr(field.get("default"))}


def study_keys():
    found = {}
    for name, model in (("network", Spec), ("building", BuildingSpec)):
        found[name] = {
            ".".join(key): {"default": REQUIRED if field.is_required() else _json(field.default)}
            for key, field in keys_of(model)
            if field.description
        }
    return found


def _json(value):
    return json.dumps(value, default=lambda model: model.model_dump())


def views():
    """A column keeps its position too, since programs read `SELECT *` by position."""
    return {
        view.name: {
            column.name: {"type": column.type, "position": position}
            for position, column in enumerate(view.columns)
        }
        for view in VIEWS
    }


def answers(folder):
    """The fields of every kind of answer, and the columns of its tables."""
    where = {"ledger": folder / "ledger"}
    village = pl.init("example:village", folder / "village")
    plan = pl.plan(village, effort=0, **where)
    faster = pl.branch(plan, year=2035, set={"demand.growth": 0.03}, **where)
    examples = {
        "init": village,
        "plan": plan,
        "replay": pl.replay(plan, **where),
        "why": pl.why(plan, plan.works["pipe"][0], **where),
        "compare": pl.compare(plan, faster, **where),
        "verify": pl.verify(resolve=True, **where),
        "sweep": pl.sweep(village, run=plan, samples=2, **where),
        "plumbing": pl.plumbing(pl.init("example:house", folder / "house"), **where),
    }
    found = {
        name: {
            field.name: _columns_of(getattr(answer, field.name))
            for field in dataclasses.fields(answer)
        }
        for name, answer in examples.items()
    }
    return found | {"log": _columns_of(pl.log(plan, **where))}


def _columns_of(value):
    return {column: {} for column in value.columns} if isinstance(value, pd.DataFrame) else {}


def surface(folder):
    return {
        "functions": functions(),
        "commands": commands(),
        "routes": routes(folder),
        "study keys": study_keys(),
        "views": views(),
        "answers": answers(folder),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(surface(Path(scratch)), indent=1, sort_keys=True))
