"""What each launched rank runs: one job, from its saved and resolved config."""

import json
import sys
from pathlib import Path

from rieszflow.cli.exit_status import exit_status, is_follower
from rieszflow.cli.train import execute

if __name__ == "__main__":
    job = json.loads(Path(sys.argv[1]).read_text())
    sys.exit(exit_status(lambda: execute(*job), is_follower()))
