"""Checks what is typed beside `resume=DIR` against the run's stored settings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.settings import notices, unknown_key
from rieszflow.cli.hydra_program import compose, explain
from rieszflow.runs.resuming import with_times
from rieszflow.runs.storage.checkpoint import Checkpoint
from rieszflow.runs.storage.schema import SetupFile

CHANGEABLE = ("t_end", "save_at", "trainer", "logger", "callbacks", "progress")
_DEFAULT_CHOICES = {"trainer": "auto", "logger": "wandb", "callbacks": "none"}
_DEVICE_KEYS = ("accelerator", "devices", "num_nodes", "timeout")  # What `trainer=…` chooses.


def resumed_config(
    arguments: Sequence[str], run_dir: Path | None = None
) -> tuple[Path, dict[str, Any], bool]:
    """The run's folder, its config with the changes that it allows, and whether it is trusted."""
    try:
        typed = {o.key_or_group: o for o in OverridesParser.create().parse_overrides([*arguments])}
        run_dir = run_dir or Path(str(typed["resume"].value())).expanduser()
        trust = typed.pop("trust").value() if "trust" in typed else False
        if not isinstance(trust, bool):
            raise SettingError("trust", f"={trust!r} is not allowed: choose true or false.")
        setup = Checkpoint(run_dir).load_setup()
        changes = {key: o for key, o in typed.items() if key.split(".")[0] in CHANGEABLE}
        stored = [
            f"{group}={setup.choices.get(group, default)}"
            for group, default in _DEFAULT_CHOICES.items()
            if group not in changes and any(key.startswith(f"{group}.") for key in changes)
        ]
        lines = [str(override.input_line) for override in changes.values()]
        fresh = compose("train", stored + lines) if changes else {}
    except HydraException as error:
        raise explain(error, "train", arguments) from None

    config = dict(setup.config)
    for key in sorted(changes):  # A group before its keys.
        group, _, own = key.partition(".")
        if own:
            name = own.split(".")[0]
            config[group] = (config[group] or fresh[group]) | {name: fresh[group][name]}
        elif group == "save_at":
            config[group] = with_times(config.get(group), fresh[group])
        elif group == "trainer":
            config[group] = config[group] | {name: fresh[group][name] for name in _DEVICE_KEYS}
        else:
            config[group] = fresh[group]
    differences = [
        f"{key} is {old!r} in the run, not {override.value()!r}"
        for key, override in typed.items()
        if key not in changes and key.split(".")[0].split("/")[0] not in ("resume", "hydra")
        if (old := _stored(setup, key)) != override.value() and str(old) != str(override.value())
    ]
    if differences:
        raise InputError(
            f"A resumed run keeps its settings, but {'; '.join(differences)}. Only "
            f"{', '.join(CHANGEABLE)} may change: start a new run for others."
        )
    if "hydra.run.dir" in typed and Path(str(typed["hydra.run.dir"].value())) != run_dir:
        notices.warning(f"A resumed run goes on in its own folder, {run_dir}.")
    return run_dir, config, trust


def _stored(setup: SetupFile, key: str) -> Any:
    scales = setup.scales
    derived = {"tau": setup.pace.tau, "n_particles": scales.n_particles, "dim": scales.dim}
    if key in setup.choices or key in derived:
        return setup.choices.get(key) or derived[key]
    node: Any = setup.config
    for part in key.split("."):
        if not isinstance(node, dict) or part not in node:
            raise unknown_key(key, node if isinstance(node, dict) else [])
        node = node[part]
    return node
