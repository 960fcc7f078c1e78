"""Brings each file of an older checkpoint up to the newest format, in memory.

A migration works on plain dictionaries and spells out its values, so it never changes again.
"""

import ast
import contextlib
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from rieszflow.runs.storage.archives import read_archive

FORMAT_VERSION = 12

Content = dict[str, Any]


def migrated(name: str, content: Content, version: int, run_dir: Path) -> Content:
    """Files carry their own versions, as a resumed run rewrites only some of them."""
    for older in range(version, FORMAT_VERSION):
        if migration := _MIGRATIONS[older].get(Path(name).parts[0]):
            content = migration(content, run_dir)
    return content


def _setup_1(setup: Content, run_dir: Path) -> Content:
    config = setup["config"] if setup["choices"] else _python_config_1(setup, run_dir)
    trainer = {"precision": "32-true", "gradient_clip_val": None, "profiler": None}
    config = config | {
        "callbacks": None,
        "sums": config["sums"] | {"tolerance": None},
        "trainer": config["trainer"] | trainer | {"gradient_clip_algorithm": "norm"},
        "training": config["training"] | {"optimizer": "adam", "optimizer_options": {}},
    }
    return setup | {"config": config, "scales": {"clumped": 0.0} | setup["scales"]}


def _python_config_1(setup: Content, run_dir: Path) -> Content:
    """A run from Python stored only the reprs of its scheme, functional and schedule.

    Its kernel is taken for the 2-norm; resuming checks that against the stored energy.
    """
    config = {key: _from_repr_1(text) for key, text in setup["config"].items()}
    groups = {key: config["scheme"].pop(key, {}) for key in ("network", "training")}
    seed, r = 0, setup["scales"]["r"]
    with contextlib.suppress(OSError, ValueError, KeyError):
        seed = json.loads((run_dir / "summary.json").read_text("utf-8"))["seed"]
    return {
        **dict.fromkeys(("tau", "t_end", "n_particles", "dim", "resume", "keep_networks")),
        **{key: {"_missing_": "not recorded"} for key in ("target", "init")},
        "r": r,
        "seed": seed,
        "progress": False,
        "logger": None,
        "kernel": {"_target_": "rieszflow.Riesz", "r": r},
        "sums": {"method": "auto", "n_slices": None},
        "trainer": {"accelerator": "cpu", "devices": 1, "num_nodes": 1, "timeout": 600},
        **groups,
        **config,
    }


_CLASSES_1 = (
    *("Backward", "Forward", "Particle", "Constant", "Growing", "Piecewise", "WeightedSum"),
    *("Attraction", "Barycenter", "Branching", "Discrepancy", "Interaction"),
)


def _from_repr_1(text: str) -> Any:
    def plain(node: ast.expr) -> Any:
        if isinstance(node, ast.List | ast.Tuple):
            return [plain(item) for item in node.elts]
        if not isinstance(node, ast.Call):
            return ast.literal_eval(node)
        name = ast.unparse(node.func)
        if name not in (*_CLASSES_1, "Network", "Training"):
            raise ValueError(name)
        target = {"_target_": f"rieszflow.{name}"} if name in _CLASSES_1 else {}
        return target | {keyword.arg: plain(keyword.value) for keyword in node.keywords}

    try:
        return plain(ast.parse(text, mode="eval").body)
    except (SyntaxError, ValueError):  # It holds a function, or a class of the user's own.
        return {"_missing_": re.split(r"\W", text)[0]}


def _measures_1(measures: Content, run_dir: Path) -> Content:
    measures = measures | {"start": measures["start"] | {"box": None}}
    if not (old := measures["target"]):
        return measures
    kinds = {
        "images": ("image_shape",),
        "picture": ("canvas", "inverted"),
        "table": ("columns", "row_numbers", "rows"),
    }
    kind = next((name for name, keys in kinds.items() if old[keys[0]]), "points")
    target = {
        "points": old["measure"][0],
        "weights": old["measure"][1],
        "source": old["source"],
        "units": old["units"] and (old["units"]["shift"], old["units"]["scale"]),
        "parts": old["parts"],
        "kind": kind,
        "details": {key: old[key] for key in kinds.get(kind, ())},
    }
    return measures | {"target": target}


def _state_1(stored: Content, run_dir: Path) -> Content:
    state = stored["state"]
    added = {"gain": (state["energy"], state["time"]), "converged": False}
    return stored | {"state": state | added}


def _setup_2(setup: Content, run_dir: Path) -> Content:
    return setup | {
        "config": setup["config"] | {"domain": None},
        "choices": setup["choices"] and setup["choices"] | {"domain": "none"},
        "scales": setup["scales"] | {"bounded": False},
        "pace": setup["pace"] | {"preparation": 0},
    }


def _measures_2(measures: Content, run_dir: Path) -> Content:
    start, target = dict(measures["start"]), measures["target"]
    box = start.pop("box")
    if target and target["units"]:
        target = target | {"units": dict(zip(("shift", "scale"), target["units"], strict=True))}
    return {"start": start | {"region": box and ("box", box), "folds": True}, "target": target}


def _setup_3(setup: Content, run_dir: Path) -> Content:
    """The purpose was not stored, so it is told from the scheme's memory and its step sizes."""
    purpose, path = "flow", run_dir / "checkpoint" / "state.pt"
    with contextlib.suppress(Exception):  # Reading the state itself says what is wrong with it.
        stored = read_archive(path)
        memory, pace = stored["state"]["memory"], setup["pace"]
        has_time = (pace["tau"], pace["growth"], pace["largest"]) != (1, 1, 0)
        purpose = "rows" if "rows" in memory else "flow" if has_time else "points"
        purpose = "sampler" if _is_generative_3(memory) else purpose
    r, spread, journey = (setup["scales"][key] for key in ("r", "spread", "journey"))
    units = {"time": spread ** (2 - r) / r, "journey_time": journey ** (2 - r) / r}
    scales = setup["scales"] | units | {"energy": spread**r}
    return setup | {
        "purpose": purpose,
        "scales": scales,
        "pace": setup["pace"] | {"preparation": 0},
    }


def _state_3(stored: Content, run_dir: Path) -> Content:
    """The rounds of a generator's stages were steps of size 0. They keep their rows and numbers."""
    state, rounds = stored["state"], 0
    if _is_generative_3(memory := state["memory"]):
        rounds, generator = stored["metrics"]["tau"][1:].count(0), memory.get("generator")
        memory = {key: value for key, value in memory.items() if key not in ("code", "bending")} | {
            "fits": state["step"],
            "autoencoder": memory.get("code"),
            "generator": generator and {
                "layout": generator["layout"],
                "tensors": _renamed_3(generator["tensors"]),
                "quantile_map": generator.get("margins"),
            },
            "untrained": _renamed_3(memory.get("untrained")),
            "skews_alone": "bending" not in memory,
            "residual": _renamed_3(memory.get("bending")),
        }  # fmt: skip
    state = state | {"memory": memory, "rounds": rounds, "first_step": rounds, "control": {}}
    return stored | {"state": state, "stages": {}, "shadow": None}


def _is_generative_3(memory: Content) -> bool:
    return {"training", "held", "kept_step"} <= memory.keys()


def _renamed_3(tensors: Content | None) -> Content | None:
    names = {"code": "coder", "bending": "residual", "skewing": "skew", "caution": "tempering"}
    old = re.compile(r"(?:^|(?<=^bending\.)|(?<=^mixture\.))(code|bending|skewing|caution)\b")
    return tensors and {old.sub(lambda at: names[at[1]], k): v for k, v in tensors.items()}


def _setup_4(setup: Content, run_dir: Path) -> Content:
    device = "cpu"
    with contextlib.suppress(OSError, ValueError, KeyError):
        device = json.loads((run_dir / "summary.json").read_text("utf-8"))["device"]
    return setup | {"device": device}


def _state_4(stored: Content, run_dir: Path) -> Content:
    memory = stored["state"]["memory"]
    if _is_generative_3(memory) and (old := memory.get("generator")):
        early = {"layout": old["layout"] | {"is_early": True}, "fingerprints": {}, "rules": []}
        memory = memory | {"generator": old | early}
    return stored | {"state": stored["state"] | {"warm": {}, "memory": memory}}


_MLP_5 = {"depth": 2, "activation": "silu", "ranks": False, "spline": True}
_OPEN_MLP_5 = ("width", "frequencies", "bandwidth")


def _setup_5(setup: Content, run_dir: Path) -> Content:
    """The MLP and Adam were the defaults. A run that kept both goes on with today's defaults."""
    config = dict(setup["config"])
    usual, network = _MLP_5 | dict.fromkeys(_OPEN_MLP_5), config["network"]
    if isinstance(network, dict) and usual | network == usual:
        config["network"] = dict.fromkeys(usual)
    if config["training"].get("optimizer") == "adam":
        config["training"] = config["training"] | {"optimizer": None}
    return setup | {"config": config}


def _state_6(stored: Content, run_dir: Path) -> Content:
    state, tracers = _renamed(stored["state"], gain="last_decrease"), stored["shadow"]
    state["control"] = _renamed(state["control"], way="path_length", roughness="relative_error")
    network = state["memory"].get("network")  # A user's scheme may keep anything under that key.
    if isinstance(network, dict) and network.keys() == {"layout", "tensors"}:
        state["memory"] = state["memory"] | {"network": _network_6(network, run_dir)}
    tracers = tracers and _renamed(tracers, way="path_length", network_share="network_fraction")
    return _renamed(stored, shadow="tracers") | {"state": state, "tracers": tracers}


def _network_6(network: Content, run_dir: Path) -> Content:
    return network | {"tensors": _renamed(network["tensors"], reach="output_scale")}


def _setup_8(setup: Content, run_dir: Path) -> Content:
    scales = _without(setup["scales"], "r", "journey", "thin", "clumped")
    return setup | {"identity": "", "scales": scales}


def _state_8(stored: Content, run_dir: Path) -> Content:
    """Rest is judged afresh from here on, and explicit steps are no longer damped."""
    state, old = _without(stored["state"], "last_decrease"), stored["tracers"]
    state["control"] = _without(state["control"], "path_length", "checked_time")
    if {"gradient", "factors"} <= (memory := state["memory"]).keys():
        memory = _without(memory, "gradient", "factors", "age")
        state["memory"] = memory | {"has_left_atoms": bool(state["memory"].get("age"))}
    if isinstance(memory.get("curvature"), dict) and "gains" in memory:
        state["memory"] = _without(memory, "curvature") | {"pairs": memory["curvature"]["pairs"]}
    tracers = old and {
        "rows": torch.arange(len(old["points"])) if old.get("is_whole") else old["rows"][:, 0],
        "state": {"particles": old["points"], "step": 1, "time": old["time"]},
        **{key: old[key] for key in ("offset", "distance", "network_fraction", "has_stopped")},
    }
    return stored | {"state": state, "tracers": tracers}


def _network_8(network: Content, run_dir: Path) -> Content:
    """A local feature that several particles shared had a scale."""
    if (scales := network["tensors"].get("feature_scales")) is None:
        return network
    tensors = _without(network["tensors"], "feature_scales")
    return network | {"tensors": tensors | {"weights": tensors["weights"] * scales}}


def _setup_9(setup: Content, run_dir: Path) -> Content:
    config, network = setup["config"], setup["config"]["network"]
    if isinstance(network, dict) and "_target_" not in network:
        config = config | {"network": _without(network, "ranks", "spline")}
    return setup | {"config": config}


def _state_9(stored: Content, run_dir: Path) -> Content:
    """The next step of a run with the gated MLP starts from a fresh plain one."""
    network = (memory := stored["state"]["memory"]).get("network")
    if isinstance(network, dict) and network.keys() == {"layout", "tensors"}:
        network = None if "quantiles" in network["layout"] else _network_9(network, run_dir)
        return stored | {"state": stored["state"] | {"memory": memory | {"network": network}}}
    return stored


def _network_9(network: Content, run_dir: Path) -> Content:
    """A user's network had the three coefficients of its radial term in one tensor."""
    if "gates" in network["layout"] or "scatter" not in (tensors := network["tensors"]):
        return network
    slopes = {f"slopes.{k}": slope for k, slope in enumerate(tensors["scatter"])}
    return network | {"tensors": _without(tensors, "scatter") | slopes}


def _setup_11(setup: Content, run_dir: Path) -> Content:
    return setup | {"pace": _without(setup["pace"], "preparation")}


def _state_11(stored: Content, run_dir: Path) -> Content:
    """A generator's own memory tells how many of its rounds are done."""

    def without_rounds(owner: Content) -> Content:
        return owner | {"state": _without(owner["state"], "rounds", "first_step")}

    return without_rounds(stored) | {"tracers": (own := stored["tracers"]) and without_rounds(own)}


def _without(content: Content, *keys: str) -> Content:
    return {key: value for key, value in content.items() if key not in keys}


def _renamed(content: Content, **names: str) -> Content:
    return {names.get(key, key): value for key, value in content.items()}


_MIGRATIONS: dict[int, dict[str, Callable[[Content, Path], Content]]] = {
    1: {"setup.pt": _setup_1, "measures.pt": _measures_1, "state.pt": _state_1},
    2: {"setup.pt": _setup_2, "measures.pt": _measures_2},
    3: {"setup.pt": _setup_3, "state.pt": _state_3},
    4: {"setup.pt": _setup_4, "state.pt": _state_4},
    5: {"setup.pt": _setup_5},
    6: {"state.pt": _state_6, "networks": _network_6},
    7: {},  # Version 8 only adds kinds of columns, of spellings and of generators.
    8: {"setup.pt": _setup_8, "state.pt": _state_8, "networks": _network_8},
    9: {"setup.pt": _setup_9, "state.pt": _state_9, "networks": _network_9},
    10: {},  # Version 11 only adds to what a diffusion remembers.
    11: {"setup.pt": _setup_11, "state.pt": _state_11},
}


def migrated_summary(summary: Content) -> Content:
    """Before version 4, every kernel was Riesz's, and the headline was the first of these.

    Before version 9, a run warned of maps that fail on fresh points.
    """
    names = "held_out_mmd2", "radial_error", "marginal_error", "w2_error", "branch_error", "mmd2"
    headline = next((name for name in names if name in summary), "energy")
    known = {"headline": headline, "kernel": f"Riesz(r={summary.get('r')})"}
    if summary.get("status") == "finished":
        known["sample_by"] = "steps" if summary.get("sample_warning") else "maps"
    return known | summary
