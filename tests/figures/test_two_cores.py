import os
import sys

import pytest

from rieszflow.figures.two_cores import side_by_side


@pytest.mark.parametrize("may_fork", [False, True])
def test_both_are_drawn_and_a_childs_error_is_reported(tmp_path, monkeypatch, may_fork):
    monkeypatch.setattr("torch.get_num_threads", lambda: 2)
    first, second = tmp_path / "first", tmp_path / "second"
    side_by_side(first.touch, lambda: second.write_text(str(os.getpid())), may_fork)
    is_forked = int(second.read_text()) != os.getpid()
    assert first.exists() and is_forked == (may_fork and sys.platform == "linux")
    with pytest.raises(FileNotFoundError):
        side_by_side(first.touch, (tmp_path / "no" / "folder").touch, may_fork)
