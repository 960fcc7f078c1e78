"""The front door from Python: each function shapes its arguments into a config, and runs it."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.distributions import Distribution
from torch.utils.data import Dataset

import rieszflow
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.frames import column_names
from rieszflow.base.kernels import Kernel, Riesz, chosen_kernel
from rieszflow.base.settings import notices
from rieszflow.base.torch_modes import warn_of_detached
from rieszflow.pairsums.choice import Method
from rieszflow.problem.arrays import ArrayTarget, SampleStart
from rieszflow.problem.domains.base import DomainSource
from rieszflow.problem.functionals.base import Functional
from rieszflow.problem.functionals.kernel_energies import Discrepancy, Interaction
from rieszflow.problem.functionals.whole_cloud import as_functional
from rieszflow.problem.starts import Dirac, Gaussian, StartSource
from rieszflow.problem.target import TargetSource
from rieszflow.problem.torch_data import TorchData, has_positions, is_torch_data, read_items
from rieszflow.runs.config_objects import Config, build_network, build_trainer
from rieszflow.runs.loggers import logger_group
from rieszflow.runs.open_choices import open_choices
from rieszflow.runs.plain_config import agree, described
from rieszflow.runs.results import FlowResult, stored_result
from rieszflow.runs.resuming import with_times
from rieszflow.runs.run import Run
from rieszflow.runs.storage.checkpoint import Checkpoint
from rieszflow.runs.verdict import is_sound
from rieszflow.solvers.networks.choice import Auto
from rieszflow.solvers.schedules import Schedule
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.schemes.names import SCHEMES, named_scheme
from rieszflow.solvers.schemes.trained import TrainedScheme
from rieszflow.solvers.trainer_settings import TrainerSettings, check_one_device, trainer_keys
from rieszflow.solvers.training.settings import Training

Folder = str | os.PathLike[str]

_APPLIED_SCHEMES = {"select": "Select", "generative": "Generative"}  # They load on first use.


def flow(
    target: Tensor | ArrayLike | TargetSource | TorchData | None = None,
    scheme: str | Scheme | None = None,
    n_particles: int | None = None,
    *,
    weights: Tensor | ArrayLike | None = None,
    init: Tensor | ArrayLike | StartSource | None = None,
    functional: Functional | Callable[..., Tensor] | None = None,
    r: float = 1.0,
    tau: float | None = None,
    t_end: float | None = None,
    schedule: Schedule | None = None,
    seed: int = 0,
    method: Method = "auto",
    keep_networks: bool | None = None,
    output_dir: Folder | None = None,
    progress: bool = False,
    network: Any = None,
    callbacks: Sequence[Any] = (),
    trainer: Mapping[str, Any] | Callable[..., Any] | None = None,
    logger: Any = None,
    tolerance: float | None = None,
    domain: DomainSource | None = None,
    given: Any = None,
    kernel: Kernel | None = None,
    save_at: Tensor | ArrayLike | None = None,
) -> FlowResult:
    """Run a Wasserstein gradient flow. What is left as None follows from the data.

    Args:
        target: Points of shape (M, d), a data frame, a torch distribution, `Dataset` or
            `DataLoader`, or a target from `rieszflow.measures`. The flow runs on a GPU if this or
            `init` is a tensor there.
        scheme: "backward", "forward", "particle", "minimize", "select", "generative", or a scheme
            such as `Particle(momentum=0.9)`. By default "backward", and for an entropy
            "particle", unless another argument asks for a network.
        n_particles: N; 200 for an array, or one for each point of `init`.
        weights: One for each of the target's points.
        init: Points of shape (N, d), or a start from `rieszflow.measures`. By default a Gaussian
            fitted to the target, and without one the origin of the plane. A smooth kernel splits
            no atom, so it gets the standard Gaussian.
        functional: By default the MMD to the target, and without one the interaction energy. For
            a generator of images it is `Sinkhorn`. A plain function is a `CloudEnergy`.
        r: The Riesz kernel's exponent.
        tau: The size of all steps up to `t_end`, or without that of the first of growing ones. By
            default each step is sized by its error.
        t_end: The time at which the flow ends. By default it ends once it has converged.
        schedule: Another rule for the steps' sizes, such as `Adaptive(tolerance=0.001)`.
        seed: The same seed gives the same bits on the same machine and threads.
        method: How pairs are summed, as in `mmd2`.
        keep_networks: Whether to keep each step's map. By default so, unless that takes much room.
        output_dir: A folder for the files of a command-line run. Nothing is written without it.
        progress: Whether to show a progress bar.
        network: "mlp" or its keys for the paper's deep network, "local" for one feature for each
            particle, "conv", or your own `nn.Module` or its class. By default it is "mlp" for a
            flow of at most 128 images of more than 128 pixels, and else "local".
        callbacks: Lightning callbacks, which each step's Trainer gets.
        trainer: Keys of the `trainer` group, such as `precision` or `gradient_clip_val`. Or a
            function that makes each step's Trainer, such as a `functools.partial` of that class.
        logger: "wandb" or its keys, "csv", "tensorboard", any Lightning logger, or a list of them.
        tolerance: The relative error of fast sums' gradients.
        domain: A set to stay within: `Box`, `Torus`, `Sphere`, `Mesh`, `Curve`, or your own.
        given: For "generative": each point's observation, as the rows of an array or a frame, or
            the names of those among the target's columns. `sample` then takes one.
        kernel: In place of `r`: one from `rieszflow.kernels`, or `RieszL1`.
        save_at: Times on which steps end. The result has a snapshot at each.

    Raises:
        InputError: For a setting or an array that cannot be used.
        DivergenceError: With the flow up to its last good state as `result`. Any other exception
            that ends a flow has it too, also `KeyboardInterrupt`.

    >>> result = flow([[0.0], [1.0]], scheme="particle", n_particles=2)
    >>> sorted(abs(round(x, 1)) for x in result.particles.flatten().tolist())
    [0.0, 1.0]
    """
    expects_gradients = torch.is_grad_enabled() and not warn_of_detached(target, init, weights)
    if is_torch_data(target):
        target = _torch_target(
            target, n_particles, has_rows=not (weights is None and given is None)
        )
    chosen, functional = _named(scheme or "backward"), as_functional(functional)
    on_gpu = any(isinstance(points, Tensor) and points.is_cuda for points in (target, init))
    if target is not None and not isinstance(target, TargetSource):
        is_plain = given is None and column_names(target) is None and chosen.moves_points
        kind: Any = ArrayTarget if is_plain else partial(rieszflow.measures.Samples, given=given)
        target = kind(points=target, weights=weights)
    elif given is not None:
        raise InputError("given belongs to a target that is an array: give one, or set its own.")
    elif weights is not None:
        raise InputError("weights belong to a target that is an array: give one, or drop them.")
    if not isinstance(domain, DomainSource | None):
        raise SettingError("domain", f"={domain!r} is not allowed: give one such as rf.Sphere().")
    kernel = chosen_kernel(r, kernel)
    if (
        domain
        and not target
        and (functional.is_discrepancy if functional else not kernel.is_singular)
    ):
        target = domain.default_target()
    if init is not None and not isinstance(init, StartSource):
        init = SampleStart(points=init)
    devices = TrainerSettings(accelerator="gpu" if on_gpu else "cpu")
    config = {
        **_scheme_groups(chosen, network),
        **_kernel_keys(kernel),
        "functional": functional or (Discrepancy() if target else Interaction()),
        "schedule": schedule,
        "target": target,
        "init": init or (Gaussian() if target else Dirac()),
        "domain": domain,
        "sums": {"method": method, "n_slices": None, "tolerance": tolerance},
        "trainer": devices.model_dump(exclude={"callbacks", "default_root_dir", "factory"})
        | trainer_keys(trainer),
        "callbacks": _listed(callbacks),
        "logger": logger_group(logger),
        "tau": tau,
        "t_end": t_end,
        "save_at": with_times(None, save_at),
        "n_particles": n_particles,
        "dim": None,
        "seed": seed,
        "resume": None,
        "keep_networks": keep_networks,
        "progress": progress,
    }
    own = {"scheme": scheme, "functional": functional, "init": init}
    config |= open_choices(config, [key for key in own if own[key]])
    folder = None if output_dir is None else Path(output_dir).expanduser()
    return _execute(Run(config, folder, holds_networks=True, expects_gradients=expects_gradients))


def select(
    data: Tensor | ArrayLike | TargetSource | Dataset[Any],
    n: int,
    seed: int = 0,
    *,
    weights: Tensor | ArrayLike | None = None,
    r: float = 1.0,
    stratify: Any = None,
    kernel: Kernel | None = None,
) -> np.ndarray:
    """The sorted positions of `n` distinct rows that stand best for all: a coreset, or a test set.

    Args:
        data: An array or a data frame, or a target from `rieszflow.measures`. Values may be
            missing. A frame's columns are standardised where their spreads differ widely, and its
            text columns with few levels keep their shares.
        n: How many rows.
        seed: Another seed gives other rows that are about as good.
        weights: One for each row.
        r: The kernel's exponent.
        stratify: In place of those text columns: the names or positions of the columns whose
            levels keep their shares, or an array with a label for each row.
        kernel: In place of `r`: `RieszL1`.

    >>> select([0.0, 1.0, 2.0, 10.0, 11.0, 12.0], 2).tolist()
    [1, 4]
    """
    if is_torch_data(data):
        data = _torch_target(data, n, has_rows=True)
    if stratify is not None and not isinstance(data, TargetSource):
        data = rieszflow.measures.Samples(points=data, weights=weights, stratify=stratify)
        weights = None
    elif stratify is not None:
        raise InputError("stratify belongs to data that is an array: give one, or set its own.")
    rows = flow(data, "select", n, weights=weights, r=r, seed=seed, kernel=kernel).rows
    assert rows is not None
    return rows


def load(
    run_dir: Folder,
    *,
    trust: bool = False,
    network: Any = None,
    domain: DomainSource | None = None,
    embedding: Any = None,
    functional: Functional | Callable[..., Tensor] | None = None,
    kernel: Kernel | None = None,
) -> FlowResult:
    """Open a run's folder, whether the command line or `flow` wrote it.

    Args:
        run_dir: The folder.
        trust: Whether `sample`, `push` and `velocity` may import the classes and functions that the
            run names. Without it, no code outside rieszflow is imported.
        network: The run's own network, given again in place of that import.
        domain: Likewise its own domain.
        embedding: Likewise its own embedding of the condition.
        functional: Likewise its own functional.
        kernel: Likewise its own kernel.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = flow(None, "particle", 5, tau=0.05, t_end=0.05, output_dir=folder)
    ...     tuple(load(folder).particles.shape), resume(folder, t_end=0.1).summary["steps"]
    ((5, 2), 2)
    """
    folder = Path(run_dir).expanduser()
    return stored_result(
        folder, trust, network, domain, embedding, as_functional(functional), kernel
    )


def resume(
    run_dir: Folder,
    t_end: float | None = None,
    *,
    trust: bool = False,
    functional: Functional | Callable[..., Tensor] | None = None,
    r: float | None = None,
    scheme: str | Scheme | None = None,
    schedule: Schedule | None = None,
    network: Any = None,
    callbacks: Sequence[Any] | None = None,
    trainer: Mapping[str, Any] | Callable[..., Any] | None = None,
    logger: Any = None,
    progress: bool = False,
    domain: DomainSource | None = None,
    kernel: Kernel | None = None,
    save_at: Tensor | ArrayLike | None = None,
) -> FlowResult:
    """Go on with a stored run in its own folder, to the same bits as an unbroken one.

    `functional`, `r` or `kernel`, `scheme`, `schedule`, `network` and `domain` give again what the
    run could not store, such as a lambda. The error names the one that is needed.

    Args:
        run_dir: The folder.
        t_end: A new end.
        save_at: Further times on which steps end.
        trust: Whether to import the code outside rieszflow that the run names.
        callbacks: In place of the run's. Instances are never stored.
        trainer: Keys of the `trainer` group to change, or again the function that makes a Trainer.
        logger: As in `flow`, or False for none. By default the run's own.
        progress: Whether to show a progress bar.
    """
    folder = Path(run_dir).expanduser()
    stored = Checkpoint(folder).load_setup().config
    again: Config = {
        "functional": as_functional(functional),
        "schedule": schedule,
        "domain": domain,
    }
    if r is not None or kernel is not None:
        again |= _kernel_keys(chosen_kernel(1 if r is None else r, kernel))
    again |= {} if scheme is None else _scheme_groups(_named(scheme), network)
    again |= {} if network is None else {"network": build_network(network)}
    again = {key: value for key, value in again.items() if value is not None}
    for key in again.keys() - {"kernel"}:
        if not agree(stored[key], described(again[key])):
            raise InputError(f"A resumed run keeps its {key}, which is {stored[key]}: give that.")
    devices = stored["trainer"]
    if (devices["devices"], devices["num_nodes"]) != (1, 1):
        notices.warning("From Python the run goes on with one device, and so to other bits.")
    changes: Config = {
        "t_end": stored["t_end"] if t_end is None else t_end,
        "save_at": with_times(stored.get("save_at"), save_at),
        "trainer": devices | {"devices": 1, "num_nodes": 1} | trainer_keys(trainer),
        "callbacks": stored["callbacks"] if callbacks is None else _listed(callbacks),
        "logger": stored["logger"] if logger is None else logger_group(logger),
        "progress": progress,
    }
    return _execute(Run(stored | again | changes, folder, resumes=True, trust=trust))


def _execute(run: Run) -> FlowResult:
    check_one_device(build_trainer(run.config))
    result = run.execute()
    assert result is not None
    notices.log(logging.INFO if is_sound(result.summary) else logging.WARNING, run.verdict)
    return result


def _torch_target(source: Any, n_particles: Any, has_rows: bool) -> Tensor | TargetSource:
    """`has_rows` says that other arguments, or the result, name its items by their positions."""
    if has_rows and not has_positions(source):
        raise InputError(
            f"The items of a {type(source).__name__} have no positions, which weights, given and "
            "select need: give a Dataset or an array."
        )
    items = read_items(source, int(n_particles) if isinstance(n_particles, Integral) else 0)
    if has_rows or isinstance(source, Distribution) or items.ndim < 3:
        return items.flatten(1)
    from rieszflow.applications.image_sets.sources import ImageTensor

    return ImageTensor.among(items) or items.flatten(1)


def _named(scheme: str | Scheme) -> Scheme:
    applied = {k: lambda v=v: getattr(rieszflow, v)() for k, v in _APPLIED_SCHEMES.items()}
    return named_scheme(scheme, {**SCHEMES, **applied})


def _scheme_groups(scheme: Scheme, network: Any) -> Config:
    if not isinstance(scheme, TrainedScheme):
        if network is not None:
            raise InputError(f"{type(scheme).__name__} trains no network: drop it, or the scheme.")
        return {"scheme": scheme, "network": Auto(), "training": dict(Training())}
    network = scheme.network if network is None else build_network(network)
    return {"scheme": scheme, "network": network, "training": dict(scheme.training)}


def _kernel_keys(kernel: Kernel) -> Config:
    return {"kernel": kernel, "r": kernel.r if isinstance(kernel, Riesz) else 1.0}


def _listed(callbacks: Any) -> list[Any]:
    return list(callbacks) if isinstance(callbacks, Sequence) else [callbacks] if callbacks else []
