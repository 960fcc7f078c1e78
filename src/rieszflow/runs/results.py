"""What a flow gives back, whether it has just run or is read from its folder."""

import functools
import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rieszflow.core.errors import InputError
from rieszflow.core.imports import trusting
from rieszflow.core.torch_modes import plain_arithmetic
from rieszflow.core.units import to_user
from rieszflow.data.target import Kind
from rieszflow.domains.own import OwnRegion
from rieszflow.engine.controller import FlowState
from rieszflow.engine.problem import Problem
from rieszflow.networks.base import Network, Transport
from rieszflow.networks.choice import as_embedding
from rieszflow.networks.mlp import Mlp
from rieszflow.networks.own import OwnNetwork
from rieszflow.runs.config_objects import build_network, built
from rieszflow.samplers.chain import Chain, Draw
from rieszflow.samplers.networks.generator import Own
from rieszflow.samplers.one_pass import OnePass
from rieszflow.samplers.scheme import Generative
from rieszflow.storage.checkpoint import Checkpoint
from rieszflow.storage.history import History, Snapshot


@dataclass(frozen=True, eq=False)
class FlowResult:
    """μ at the end of a flow, and on its way. Tensors are float64, on the CPU, in the data's units.

    Attributes:
        particles: The final particles, shape (N, d).
        times: The times of the snapshots, shape (K,).
        trajectory: The snapshots, shape (K, N, d).
        metrics: The columns of metrics.csv, each with a value for the start and for every step.
        summary: The content of summary.json.
        rows: For a selection, the positions of the chosen rows in the target, from 0.

    >>> import rieszflow as rf
    >>> result = rf.flow(None, "particle", 10, tau=0.1, t_end=0.3)
    >>> tuple(result.trajectory.shape), result.summary["status"]
    ((4, 10, 2), 'finished')
    """

    particles: Tensor = field(repr=False)
    times: Tensor = field(repr=False)
    trajectory: Tensor = field(repr=False)
    metrics: dict[str, list[float]] = field(repr=False)
    summary: dict[str, Any]
    _chain: Chain | OnePass = field(repr=False)
    rows: np.ndarray | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls, history: History, state: FlowState, summary: dict[str, Any], chain: Chain | OnePass
    ) -> "FlowResult":
        """Up to `state`, the last good one."""
        snapshots = history.snapshots_before(state.step)
        snapshots.append(Snapshot(state.step, state.time, state.particles))
        times = torch.tensor([snapshot.time for snapshot in snapshots], dtype=torch.float64)
        trajectory = torch.stack([to_user(shot.particles, chain.units) for shot in snapshots])
        names = history.rows[0] if history.rows else ()
        metrics = {name: [row[name] for row in history.rows] for name in names}
        rows = state.memory["rows"].numpy() if "rows" in state.memory else None
        return cls(trajectory[-1].clone(), times, trajectory, metrics, summary, chain, rows)

    def sample(self, n: int, time: float | None = None, seed: int = 0, given: Any = None) -> Tensor:
        """`n` new samples, of shape (n, d).

        Args:
            n: How many.
            time: For a backward or forward run, stop at the step nearest to it.
            seed: Another gives other samples.
            given: For a conditional run, one observation, or a table of K of them, which gives
                the shape (K, n, d). Columns with names are matched by them.
        """
        with plain_arithmetic(), torch.inference_mode(False):
            rows = self._chain.observed(given)
            x = torch.cat([*self._chain.chunks(Draw(n=n, time=time, seed=seed, given=rows))])
        return x if len(x) == n else x.view(-1, n, x.shape[1])


def stored_result(folder: Path, trust: bool, **given: Any) -> FlowResult:
    chain, (state, history) = stored_chain(folder, trust, **given), Checkpoint(folder).load_state()
    assert state is not None  # The chain has read its file.
    try:
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
    except FileNotFoundError:  # It is still running, or was killed.
        summary = {"status": "unfinished", "steps": state.step, "time": state.time}
    except ValueError:
        raise InputError(f"{folder / 'summary.json'} is damaged: delete it.") from None
    return FlowResult.of(history, state, summary, chain)


def stored_chain(
    folder: Path, trust: bool, network: Any = None, domain: Any = None, embedding: Any = None
) -> Chain | OnePass:
    """The user's own classes are looked for only when a sample is drawn."""
    checkpoint = Checkpoint(folder.absolute())
    setup, (start, target) = Checkpoint(folder).load_setup(), checkpoint.load_measures()

    @functools.cache
    def settings() -> Network:
        with trusting(trust):
            return build_network(setup.config["network"] if network is None else network)

    def own_domain() -> Any:
        with trusting(trust):
            return built(domain or setup.config["domain"], "domain")

    if setup.config["domain"] and not start.region:
        start = replace(start, region=OwnRegion(own_domain))

    def own_networks() -> Own:
        with trusting(trust):
            node = embedding or setup.config["scheme"].get("embedding")
            reader = as_embedding(built(node, "scheme.embedding"))
        return Own(own if isinstance(own := settings(), OwnNetwork) else None, reader)

    memory, times = checkpoint.load_progress()
    if target and _is_generative(memory):
        return OnePass(target, start.region, memory.get("generator"), own_networks, [0, *times][-1])
    network_of = _Networks(settings, {}, checkpoint) if setup.keep_networks else None
    units, kind = (target.units, target.kind) if target else (None, Kind())
    return Chain(start, units, kind, times, network_of)


def chain_of(
    problem: Problem, state: FlowState, history: History, kept: bool, held: dict[int, Any],
    folder: Path | None,
) -> Chain | OnePass:  # fmt: skip
    """Of a flow that has just run, with the networks that are `held` in memory or in its folder."""
    if isinstance(problem.scheme, Generative) and problem.target:
        exported, own = state.memory.get("generator"), problem.scheme._own
        return OnePass(problem.target, problem.start.region, exported, own, state.time)
    settings = getattr(problem.scheme, "network", Mlp())
    networks = _Networks(settings, held, Checkpoint(folder.absolute()) if folder else None)
    times = [row["time"] for row in history.rows[1:]]
    return Chain(problem.start, problem.units, problem.kind, times, networks if kept else None)


def _is_generative(memory: dict[str, Any]) -> bool:
    return {"training", "held", "kept_step"} <= memory.keys()


@dataclass(frozen=True, eq=False)
class _Networks:
    settings: Network | Callable[[], Network]
    held: dict[int, Any]
    checkpoint: Checkpoint | None

    def __call__(self, step: int) -> Transport:
        settings = self.settings if isinstance(self.settings, Network) else self.settings()
        if step in self.held or self.checkpoint is None:
            return settings.restored(self.held[step])
        return settings.restored(self.checkpoint.load_network(step))
