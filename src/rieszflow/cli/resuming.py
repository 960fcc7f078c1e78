"""Checks what is typed beside `resume=DIR` against the run's stored settings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from rieszflow.cli.composing import compose, explain
from rieszflow.core.errors import InputError
from rieszflow.core.settings import notices, unknown_key
from rieszflow.storage.checkpoint import Checkpoint, Setup

CHANGEABLE = ("t_end", "trainer", "logger", "progress")


def resumed_config(
    arguments: Sequence[str], run_dir: Path | None = None
) -> tuple[Path, dict[str, Any]]:
    """The run's folder, and its config with the changes that a resumed run allows."""
    try:
        typed = {
            o.key_or_group: o for o in OverridesParser.create().parse_overrides(list(arguments))
        }
        run_dir = run_dir or Path(str(typed["resume"].value())).expanduser()
        setup = Checkpoint(run_dir).load_setup()
        if not setup.choices:
            raise InputError(f"{run_dir} was made from Python: it can be sampled, but not resumed.")
        changes = {key: o for key, o in typed.items() if key.split(".")[0] in CHANGEABLE}
        stored = [
            f"{group}={setup.choices[group]}"
            for group in ("trainer", "logger")
            if group not in changes and any(key.startswith(f"{group}.") for key in changes)
        ]
        fresh = (
            compose("train", stored + [str(o.input_line) for o in changes.values()])
            if changes
            else {}
        )
    except HydraException as error:
        raise explain(error, "train", arguments) from None

    config = dict(setup.config)
    for key in changes:
        group, _, own = key.partition(".")
        config[group] = (
            config[group] | {own: fresh[group][own]}
            if own and group not in changes
            else fresh[group]
        )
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
    return run_dir, config


def _stored(setup: Setup, key: str) -> Any:
    derived = {
        "tau": setup.pace.tau,
        "n_particles": setup.scales.n_particles,
        "dim": setup.scales.dim,
    }
    if key in setup.choices or key in derived:
        return setup.choices.get(key) or derived[key]
    node: Any = setup.config
    for part in key.split("."):
        if not isinstance(node, dict) or part not in node:
            raise unknown_key(key, node if isinstance(node, dict) else [])
        node = node[part]
    return node
