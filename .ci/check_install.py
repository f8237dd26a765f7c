"""Install the project as users do, into a clean environment, and run the main job from outside the checkout.

By default from a wheel built here; with --git, from the repository's last commit by its file URL.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent

with tempfile.TemporaryDirectory(prefix="pipeledger-install-") as scratch:

    def run(*words: object) -> str:
        environment = {
            key: value
            for key, value in os.environ.items()
            if not key.startswith(("PYTHONPATH", "PIPELEDGER"))
        }
        return subprocess.run(
            [*map(str, words)],
            cwd=scratch,
            env=environment,
            check=True,
            stdout=subprocess.PIPE,
            text=True,
        ).stdout

    if "--git" in sys.argv:
        source = f"git+{CHECKOUT.as_uri()}"
    else:
        run(sys.executable, "-m", "build", "--wheel", "--outdir", scratch, CHECKOUT)
        source = str(next(Path(scratch).glob("*.whl")))
    venv.create(Path(scratch) / "env", with_pip=True)
    scripts = Path(scratch) / "env" / ("Scripts" if os.name == "nt" else "bin")
    run(scripts / "python", "-m", "pip", "install", "--quiet", "--no-compile", source)

    pipeledger = scripts / "pipeledger"
    for example, command, *options in (("town", "plan", "--time-limit", 8), ("house", "plumbing")):
        run(pipeledger, "init", f"example:{example}", "-o", example)
        result = json.loads(
            run(pipeledger, command, f"{example}/study.toml", "--name", example, "--json", *options)
        )
        print(run(pipeledger, "why", example, result["works"][0]["pipe"]))
    run(pipeledger, "init", "wntr:Net1", "-o", "net1")
    run(pipeledger, "report", "town", "-o", "town.html")
    run(scripts / "python", "-c", "from pipeledger.service.server import create_app; create_app()")
    print(run(pipeledger, "verify", "--resolve"))
