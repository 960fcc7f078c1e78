"""Real processes that need not import torch and Lightning, which takes longer than most tests.

Each is forked from a server that has imported those libraries, but nothing of rieszflow. What
depends on a first import, or on `atexit`, needs `subprocess` instead.
"""

import multiprocessing
import os
import runpy
import sys
import tempfile
from pathlib import Path

_LIBRARIES = ["hydra", "joblib", "lightning.pytorch", "matplotlib.figure", "numba", "pandas"]
_LIBRARIES += ["pydantic.main", "pytest", "scipy.stats"]
_METHOD = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
_CONTEXT = multiprocessing.get_context(_METHOD)
_CONTEXT.set_forkserver_preload(_LIBRARIES)


class Forked:
    """`python -m module …` or `python -c code`, with the methods of `Popen` that tests use."""

    def __init__(self, *arguments, cwd=None, variables=None):
        self._folder = tempfile.TemporaryDirectory()
        self._printed = [Path(self._folder.name, name) for name in ("out", "err")]
        place = cwd or Path.cwd(), os.environ | (variables or {}), self._printed
        self._process = _CONTEXT.Process(target=_run, args=([*map(str, arguments)], *place))
        self._process.start()
        self.kill = self._process.kill

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        os.kill(self._process.pid, number)

    def communicate(self, timeout=None):
        self._process.join(timeout)
        return [path.read_text() for path in self._printed]


def _run(arguments, cwd, variables, printed):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(variables)
    for path, stream in zip(printed, (sys.stdout, sys.stderr), strict=True):
        with path.open("w") as file:
            os.dup2(file.fileno(), stream.fileno())
    option, *sys.argv = arguments
    if option == "-c":
        exec(sys.argv[0], vars(sys.modules["__main__"]))
    else:
        runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
