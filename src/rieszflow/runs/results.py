"""What a flow gives back, whether it has just run or is read from its folder."""

import contextlib
import functools
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from torch import Tensor

from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.imports import trusting
from rieszflow.base.torch_modes import plain_arithmetic
from rieszflow.base.units import from_user, to_user, velocities_to_user
from rieszflow.figures.corner_plot import corner_figure
from rieszflow.figures.densities import density_figure
from rieszflow.figures.snapshots import snapshot_figure
from rieszflow.problem.domains.custom import UserRegion
from rieszflow.runs.config_objects import build_network, built
from rieszflow.runs.densities import Densities
from rieszflow.runs.density_grids import density_arrays
from rieszflow.runs.force import Force
from rieszflow.runs.purposes import named_purpose
from rieszflow.runs.references.base import Reference
from rieszflow.runs.run_figures import View
from rieszflow.runs.sampling.base import Draw, SampleQuality, Sampler, TrainedRun
from rieszflow.runs.sampling.fresh_points import FreshPoints
from rieszflow.runs.storage.checkpoint import Checkpoint
from rieszflow.runs.storage.history import History, Snapshot
from rieszflow.runs.storage.migrations import migrated_summary
from rieszflow.runs.storage.schema import SetupFile
from rieszflow.solvers.flow.spec import first_particles
from rieszflow.solvers.flow.state import FlowState
from rieszflow.solvers.networks.choice import as_embedding
from rieszflow.solvers.schedules import nearest_time


@dataclass(frozen=True, eq=False, repr=False)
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

    particles: Tensor
    times: Tensor
    trajectory: Tensor
    metrics: dict[str, list[float]]
    summary: dict[str, Any]
    _chain: Sampler
    rows: np.ndarray | None = None
    _view: Any = None
    _densities: Any = None

    @classmethod
    def of(
        cls, history: History, state: FlowState, summary: dict[str, Any], chain: Sampler,
        rows: np.ndarray | None = None,
    ) -> "FlowResult":  # fmt: skip
        """Up to `state`, the last good one."""
        snapshots = history.snapshots_before(state.step)
        snapshots.append(Snapshot(state.step, state.time, state.particles))
        times = torch.tensor([snapshot.time for snapshot in snapshots], dtype=torch.float64)
        trajectory = torch.stack([to_user(shot.particles, chain.units) for shot in snapshots])
        names = history.rows[0] if history.rows else ()
        metrics = {name: [row[name] for row in history.rows] for name in names}
        return cls(trajectory[-1].clone(), times, trajectory, metrics, summary, chain, rows)

    def sample(self, n: int, time: float | None = None, seed: int = 0, given: Any = None) -> Tensor:
        """`n` new samples, of shape (n, d). Categories and dates are codes: see `sample_table`.

        The run's maps carry them if `summary["sample_by"]` is "maps". If not, they take the steps
        themselves, so that each N of them cost about as much as the run.

        Args:
            n: How many.
            time: For a flow, stop at the step nearest to it. For a generator, 0
                gives the samples of its start.
            seed: Another gives other samples.
            given: For a conditional run, one observation, or a table of K of them, which gives
                the shape (K, n, d). Columns with names are matched by them.
        """
        with plain_arithmetic(), torch.inference_mode(False):
            rows = self._chain.observed(given)
            x = torch.cat([*self._chain.chunks(Draw(n=n, time=time, seed=seed, given=rows))])
        return x if len(x) == n else x.view(-1, n, x.shape[1])

    def push(self, points: Any, time: float | None = None, seed: int = 0) -> Tensor:
        """Where the flow sends your own points. They feel its force, and exert none.

        Args:
            points: Shape (n, d), at time 0. Columns with names are matched by them.
            time: Stop at the step nearest to it. By default the end.
            seed: Decides where a point goes under noise, or if it lies on an atom that splits.
        """
        with plain_arithmetic(), torch.inference_mode(False):
            draw = self._chain.pushing(points, time, seed)
            return torch.cat([*self._chain.chunks(draw)])

    def velocity(self, points: Any, time: float | None = None) -> Tensor:
        """The force of the particles, the target and the potentials at any points.

        In a diffusion, it has the density's pressure too.

        Args:
            points: Shape (n, d). Columns with names are matched by them.
            time: Take the snapshot nearest to it. By default the last.
        """
        if not named_purpose(self._view.setup.purpose).particles_are_result:
            raise InputError("A generator's run keeps no cloud that flows: use scheme=backward.")
        chain, run, times = self._chain, self._chain.run, self.times.tolist()
        place = nearest_time(times, Draw(n=1, time=time).time, "stored step")
        with plain_arithmetic(), torch.inference_mode(False):
            x = chain.points_of(points)
            particles = from_user(self.trajectory[place], chain.units)
            force = self._densities.force.at(
                x, particles, times[place], run.target, run.start.region
            )
            force += self._densities.pressure_force(x, times[place])
            return velocities_to_user(x, force, chain.units)

    def log_density(self, points: Any, time: float | None = None) -> Tensor:
        """log ρ of a diffusion, of shape (n,). Under the particle scheme it is fitted to samples.

        Args:
            points: Shape (n, d). Columns with names are matched by them.
            time: Take the step nearest to it. By default the last.
        """
        chain, times = self._chain, [0.0, *self._chain.run.times]
        time = times[nearest_time(times, Draw(n=1, time=time).time, "step")]
        with plain_arithmetic(), torch.inference_mode(False):
            x = to_user(chain.points_of(points), chain.units)
            values: Tensor = self._densities.log_density(x, time)
        return values

    def sample_table(self, n: int, seed: int = 0, given: Any = None) -> Any:
        """`n` new rows, as a frame with the library, names, order and types of the target's.

        A file or an array gives a frame of pandas.

        Args:
            n: How many, for each observation.
            seed: Another gives other rows.
            given: As in `sample`. The conditions that were columns of the table are so again.
        """
        with plain_arithmetic(), torch.inference_mode(False):
            return self._chain.frame(Draw(n=n, seed=seed, given=self._chain.observed(given)))

    def plot(self) -> Figure:
        """The snapshots of flow.png, as a matplotlib figure."""
        return snapshot_figure(self._view.film)

    def plot_density(self) -> Figure:
        """A diffusion's density on the line or in the plane, as in density.png."""
        if not self._view.density:
            raise InputError("Only a diffusion in one or two dimensions has this figure: use plot.")
        return density_figure(self._view.density)

    def corner(self, n: int = 10_000, seed: int = 0, given: Any = None) -> Figure:
        """A corner plot as a matplotlib figure: of a generator's samples, or else the particles.

        Args:
            n: How many samples.
            seed: As in `sample`.
            given: For a conditional run, one observation.
        """
        are_result = given is None and named_purpose(self._view.setup.purpose).particles_are_result
        x = self.particles if are_result else self.sample(n, seed=seed, given=given)
        if x.ndim > 2:
            raise SettingError("given", f" has {len(x)} observations: a corner plot shows one.")
        return corner_figure(x.numpy(), self._chain.kind.names(x.shape[1]))

    def report(self) -> str:
        """The page of report.html, which a notebook shows inline."""
        return self._view.page(self._view.sample_figures())

    def __repr__(self) -> str:
        return "\n".join([*self._view.verdict, *self.summary.get("warnings", ())])

    def _repr_html_(self) -> str:
        return self._view.card()


def shown_result(
    setup: SetupFile, history: History, state: FlowState, summary: dict[str, Any],
    sampler: Sampler, quality: SampleQuality, force: Force, reference: Reference | None = None,
) -> tuple[FlowResult, View]:  # fmt: skip
    result = FlowResult.of(
        history, state, summary, sampler, named_purpose(setup.purpose).rows(state.memory)
    )
    steps = np.array([*(shot.step for shot in history.snapshots_before(state.step)), state.step])
    arrays = {"times": result.times.numpy(), "steps": steps, "particles": result.trajectory.numpy()}
    curves, run = History(history.rows, stages=history.stages), sampler.run
    clouds = dict(zip(result.times.tolist(), result.trajectory, strict=True))
    densities = Densities(sampler, force, clouds)
    view = View(summary, setup, curves, arrays, run.target, run.start.region, quality)
    if "log_density" in state.memory and summary["status"] != "interrupted":
        has_time = named_purpose(setup.purpose).clock == "time"
        grids = functools.partial(density_arrays, densities, reference, has_time)
        view = replace(view, density_grids=grids)
    return replace(result, _view=view, _densities=densities), view


def stored_summary(folder: Path) -> dict[str, Any]:
    """Empty for a run that is still going on, or was killed."""
    try:
        return json.loads((folder / "summary.json").read_text("utf-8"))
    except FileNotFoundError:
        return {}
    except ValueError:
        raise InputError(f"{folder / 'summary.json'} is damaged: delete it.") from None


def stored_result(
    folder: Path, trust: bool, network: Any, domain: Any, embedding: Any, functional: Any,
    kernel: Any,
) -> FlowResult:  # fmt: skip
    own = network, domain, embedding, functional, kernel
    sampler = stored_sampler(folder, trust, *own)
    checkpoint = Checkpoint(folder)
    state, history = checkpoint.load_state()
    assert state is not None  # The sampler has read its file.
    unfinished = {"status": "unfinished", "steps": state.step, "time": state.time}
    summary = stored_summary(folder) or unfinished
    setup = checkpoint.load_setup()
    force = _stored_force(setup, trust, functional, kernel)
    result, view = shown_result(setup, history, state, summary, sampler, SampleQuality(), force)
    # Only the figures need these, so a run opens without them.
    with contextlib.suppress(Exception), np.load(folder / "trajectory.npz") as file:
        if np.array_equal(file["times"], view.arrays["times"]):
            view.arrays.update({name: file[name] for name in file if name not in view.arrays})
    return result


def _stored_force(setup: SetupFile, trust: bool, functional: Any, kernel: Any) -> Force:
    terms = functional or setup.config["functional"], kernel or setup.config["kernel"]
    return Force(*terms, setup.scales.spread, trust)


def stored_sampler(
    folder: Path, trust: bool, network: Any = None, domain: Any = None, embedding: Any = None,
    functional: Any = None, kernel: Any = None,
) -> Sampler:  # fmt: skip
    """The user's own classes are looked for only when a sample is drawn."""
    setup, checkpoint = Checkpoint(folder).load_setup(), Checkpoint(folder.absolute())
    config = setup.config
    (start, target), progress = checkpoint.load_measures(), checkpoint.load_progress()

    def later(build: Callable[[], Any]) -> Callable[[], Any]:
        return functools.cache(trusting(trust)(build))

    if config["domain"] and not start.region:
        region = UserRegion(later(lambda: built(domain or config["domain"], "domain")))
        start = replace(start, region=region)
    node = embedding or config["scheme"].get("embedding")
    force, times = _stored_force(setup, trust, functional, kernel), progress.metrics["time"][1:]
    run = TrainedRun(
        start, target, progress.state.memory, times,
        checkpoint.load_network if setup.keep_networks else None,
        later(lambda: build_network(config["network"] if network is None else network)),
        later(lambda: as_embedding(built(node, "scheme.embedding"))),
        functools.partial(first_particles, start, setup.scales.n_particles, config["seed"]),
        progress.state.particles,
        FreshPoints(force, setup, start, target, times, progress.state.converged),
        migrated_summary(stored_summary(folder)).get("sample_by"),
    )  # fmt: skip
    return named_purpose(setup.purpose).sampler(run)
