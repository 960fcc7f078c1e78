"""What each launched rank runs: one job, from its saved and resolved config."""

import json
import os
import sys
from pathlib import Path

from rieszflow.cli.exit_status import exit_status
from rieszflow.cli.torch_import import importing_torch

if __name__ == "__main__":
    with importing_torch():
        from rieszflow.cli.job import run_job

    job = json.loads(Path(sys.argv[1]).read_text())
    sys.exit(exit_status(lambda: run_job(*job), quiet=os.environ["RANK"] != "0"))
