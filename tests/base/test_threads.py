import torch

import rieszflow as rf


def test_a_quota_counts_unless_the_user_has_set_the_threads(monkeypatch, caplog, request):
    monkeypatch.setattr("joblib.cpu_count", lambda: 1)
    request.addfinalizer(lambda: torch.set_num_threads(1))
    torch.set_num_threads(2)
    rf.flow(None, "particle", 5, t_end=0.05)
    assert not caplog.text
    monkeypatch.delenv("OMP_NUM_THREADS")
    rf.flow(None, "particle", 5, t_end=0.05)
    assert "set OMP_NUM_THREADS=1" in caplog.text and torch.get_num_threads() == 2
