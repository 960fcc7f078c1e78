"""What each launched rank runs: one job, from its saved and resolved config."""

import json
import os
import sys
from pathlib import Path

from rieszflow.cli.exit_status import exit_status
from rieszflow.cli.garbage_collector import spare_the_collector

if __name__ == "__main__":
    spare_the_collector()
    from rieszflow.cli.job import run_job

    job = json.loads(Path(sys.argv[1]).read_text())
    sys.exit(exit_status(lambda: run_job(*job), quiet=os.environ["RANK"] != "0"))
