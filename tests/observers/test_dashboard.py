import pytest

from rieszflow.observers.dashboard import Wandb


@pytest.mark.parametrize(
    ("variables", "netrc", "mode", "resolved"),
    [
        ({}, "", "auto", "offline"),
        ({}, "", "online", "offline"),
        ({}, "machine example.org login a password b", "auto", "offline"),
        ({}, "machine api.wandb.ai login user password key", "auto", "online"),
        ({"WANDB_API_KEY": "key"}, "", "auto", "online"),
        ({"WANDB_API_KEY": "key", "WANDB_MODE": "offline"}, "", "auto", "offline"),
    ],
)
def test_online_only_when_logged_in(monkeypatch, tmp_path, variables, netrc, mode, resolved):
    for name in ("WANDB_MODE", "WANDB_API_KEY", "WANDB_BASE_URL", "NETRC"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {"HOME": str(tmp_path), **variables}.items():
        monkeypatch.setenv(name, value)
    (tmp_path / ".netrc").write_text(netrc)
    assert Wandb(mode=mode).resolved_mode() == resolved
