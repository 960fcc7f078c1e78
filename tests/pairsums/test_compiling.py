import shutil
import sys

import numba
import torch

from rieszflow import mmd2
from rieszflow.pairsums import compiler
from tests.forked import Forked
from tests.naive import cloud
from tests.processes import ROOT, finish

PROGRAM = "import rieszflow; print(rieszflow.__file__, float(rieszflow.mmd2([[0, 0]], [[3, 4]])))"


def test_a_read_only_install_caches_in_the_users_folder(tmp_path):
    package = tmp_path / "install/rieszflow"
    shutil.copytree(ROOT / "src/rieszflow", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "pairsums/__pycache__").touch()  # A file in its place stops even root.
    variables = {"XDG_CACHE_HOME": str(tmp_path), "NUMBA_DEBUG_CACHE": "1", "NUMBA_CACHE_DIR": ""}
    code = "import numba, sys; numba.config.DEBUG_CACHE = True; numba.config.CACHE_DIR = ''; "
    code += f"sys.path.insert(0, {str(package.parent)!r}); {PROGRAM}"
    first, second = (finish(Forked("-c", code, variables=variables)) for _ in range(2))
    assert f"data saved to '{tmp_path}/numba" in first
    assert "data loaded" in second
    assert "data saved" not in second
    assert second.endswith(f"{package}/__init__.py 5.0\n")


def test_thread_settings_are_left_as_they_were():
    before = 1, numba.get_num_threads()  # This may start Numba, which resets the shared pool.
    torch.set_num_threads(1)
    mmd2(cloud(50, 2), cloud(50, 2, 1))
    assert (torch.get_num_threads(), numba.get_num_threads()) == before


def test_macos_gets_no_second_openmp(monkeypatch):
    numba.get_num_threads()  # Starts this machine's layer, which other tests then keep.
    monkeypatch.setattr(numba.config, "THREADING_LAYER", "default")
    monkeypatch.setattr(sys, "platform", "darwin")
    with compiler._torch_threads():
        assert numba.config.THREADING_LAYER == "workqueue"
