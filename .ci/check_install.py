"""Install the project as users do, and run its main jobs from outside the checkout.

It goes into a clean environment: by default from a wheel built here, and with --git from the
repository's last commit, by its file URL. With --lowest, each dependency is at the lowest version
that pyproject.toml allows.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
# Through these, the check could pick up the checkout's code or the developer's own settings.
HIDDEN_VARIABLES = ("PYTHONPATH", "PIPELEDGER")
PLAN_SECONDS = 35  # with start-up, which is slow in a fresh environment


def run(folder: Path, *words: object) -> str:
    """Run a command in a folder and give what it prints. A failure ends the check."""
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith(HIDDEN_VARIABLES)
    }
    finished = subprocess.run(
        [str(word) for word in words],
        cwd=folder,
        env=environment,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    )
    return finished.stdout


def build_wheel(folder: Path) -> Path:
    """Build the checkout's wheel into a folder, and give its path."""
    run(folder, sys.executable, "-m", "build", "--wheel", "--outdir", folder, CHECKOUT)
    return next(folder.glob("*.whl"))


def lowest_versions() -> list[str]:
    """Each dependency, pinned at its lower bound."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [re.sub(r">=([^,]+).*", r"==\1", bounded) for bounded in project["dependencies"]]


def install(folder: Path, source: str | Path, pins: list[str]) -> Path:
    """Install into a new virtual environment, and give the folder of its programs."""
    environment = folder / "env"
    venv.create(environment, with_pip=True)
    scripts = environment / ("Scripts" if os.name == "nt" else "bin")
    pip_install = (scripts / "python", "-m", "pip", "install", "--quiet", "--no-compile")
    run(folder, *pip_install, source, *pins)
    return scripts


def exercise(folder: Path, scripts: Path) -> None:
    """Use the parts that rest on packaged files, and a part that rests on each library."""

    def pipeledger(*words: object) -> str:
        return run(folder, scripts / "pipeledger", *words)

    def solve_and_explain(example: str, command: str, *options: object) -> None:
        pipeledger("init", f"example:{example}", "-o", example)
        output = pipeledger(command, f"{example}/study.toml", "--name", example, "--json", *options)
        first_work = json.loads(output)["works"][0]
        print(pipeledger("why", example, first_work["pipe"]))

    solve_and_explain("town", "plan", "--time-limit", PLAN_SECONDS)
    solve_and_explain("house", "plumbing")
    pipeledger("design", "--help")
    pipeledger("init", "example:two-loop", "-o", "two-loop")
    pipeledger("design", "two-loop/study.toml", "--method", "nlp")
    pipeledger("init", "wntr:Net1", "-o", "net1")
    pipeledger("plan", "net1/study.toml", "--name", "net1", "--effort", 0)
    for suffix in ("inp", "xlsx", "gpkg", "dxf"):
        pipeledger("export", "net1", "-o", f"net1.{suffix}")
    pipeledger("check", "net1/study.toml", "--set", "pipes.table=net1.gpkg")
    pipeledger("sql", "SELECT count(*) FROM node_states")
    pipeledger("report", "town", "-o", "town.html")
    create_app = "from pipeledger.service.server import create_app; create_app()"
    run(folder, scripts / "python", "-c", create_app)
    print(pipeledger("verify", "--resolve"))


def main() -> None:
    """Run the check in a folder that is removed afterwards."""
    with tempfile.TemporaryDirectory(prefix="pipeledger-install-") as scratch:
        folder = Path(scratch)
        source = f"git+{CHECKOUT.as_uri()}" if "--git" in sys.argv else build_wheel(folder)
        pins = lowest_versions() if "--lowest" in sys.argv else []
        exercise(folder, install(folder, source, pins))


if __name__ == "__main__":
    main()
