"""How closely the schemes follow flows that are known, and how well `path_error` says so."""

import gc
import logging
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.optimize import linear_sum_assignment

import rieszflow as rf
from benchmarks.experiments import SCHEMES
from benchmarks.timing import print_table
from rieszflow.measures import Gaussian, ImageSet, Smiley
from tests.line_cases import CASES, line_flow, true_error

SCHEDULES = {"default": None, "0.0033": rf.Adaptive(tolerance=0.0033)}
# Each with a narrow start, the end of the comparison, and the reference's step.
CLOUDS = {
    "smiley": (Smiley(), Gaussian(std=0.1), 2000, 20.0, 0.005),
    "mnist": (ImageSet(), Gaussian(mean=0.5, std=0.01), 100, 200.0, 0.05),
}


def _cell(error: float, result: rf.FlowResult) -> str:
    summary = result.summary
    return f"{error:.4f}, {summary['path_error'] / error:.1f}× ({summary['train_seconds']:.0f} s)"


def on_the_line() -> Iterator[list[object]]:
    for name in CASES:
        for label, schedule in SCHEDULES.items():
            results = (line_flow(name, scheme, 1000, schedule) for scheme in SCHEMES)
            yield [name, label, *(_cell(true_error(name, own), own) for own in results)]


def explosions() -> Iterator[list[object]]:
    """The largest gap of the sorted radii to the limit curve's, over the last cloud's width."""
    for r in (0.5, 1.0, 1.5):
        for label in SCHEMES if r == 1 else ("backward", "particle"):
            result = rf.flow(None, label, r=r)
            scales = np.array([rf.exact.limit_scale(t, r) for t in result.metrics["time"]])
            errors = np.array(result.metrics["radial_error_limit"])
            width = rf.exact.Explosion(2, r).sample(100_000).square().sum(1).mean().sqrt()
            largest = float((errors * scales).max() * width / _width(result.particles))
            yield [r, label, f"{errors[-1]:.4f}", result.summary["steps"], _cell(largest, result)]


def _width(x: torch.Tensor) -> float:
    return float(x.var(0, correction=0).sum().sqrt())


def _fine_flow(x: torch.Tensor, y: torch.Tensor, end: float, tau: float) -> tuple:
    """Plain Euler steps: the times, D², and the particles at every tenth."""
    x, values, clouds = x.float(), [], []
    for step in range(round(end / tau) + 1):
        value = rf.mmd2(x.requires_grad_(), y.float())
        values.append(value.item())
        clouds += [x.detach()] * (step % 10 == 0)
        x = (x - tau * len(x) * torch.autograd.grad(value, x)[0]).detach()
    return tau * np.arange(len(values)), np.array(values), torch.stack(clouds).double()


def _w2(x: torch.Tensor, y: torch.Tensor) -> float:
    costs = torch.cdist(x, y).square().numpy()
    return float(costs[linear_sum_assignment(costs)].mean() ** 0.5)


def in_clouds() -> Iterator[list[object]]:
    for name, (target, start, count, end, tau) in CLOUDS.items():
        y = target.load(count).measure.points
        x = rf.flow(target, "particle", count, init=start, t_end=tau).trajectory[0]
        times, values, clouds = _fine_flow(x, y, end, tau)
        for scheme in SCHEMES:
            for label in SCHEDULES:
                network = None if scheme == "particle" else "local"
                steps = {"t_end": end, "schedule": SCHEDULES[label], "network": network}
                result = rf.flow(target, scheme, init=x, **steps)
                true = np.exp(np.interp(result.metrics["time"], times, np.log(values)))
                ratios = (result.metrics["mmd2"] / true)[true > result.summary["mmd2_independent"]]
                places = (result.times / (10 * tau)).clamp_max(len(clouds) - 1.001)
                distances = (
                    _w2(own, clouds[int(k)].lerp(clouds[int(k) + 1], k % 1))
                    for own, k in [*zip(result.trajectory, places, strict=True)][::-3]
                )
                cell = _cell(max(distances) / _width(y), result)
                yield [name, scheme, label, f"{ratios.min():.2f} to {ratios.max():.2f}", cell]


def _timed_flow(name: str, scheme: str, schedule: object, **settings: float) -> rf.FlowResult:
    gc.collect()  # A collection that falls into a short run would triple its time.
    return line_flow(name, scheme, 1000, schedule, **settings)


def draw_work(path: Path) -> None:
    """Error against steps and against seconds, for equal steps and for adaptive ones."""
    logging.getLogger("rieszflow").setLevel(logging.ERROR)
    figure = Figure((10, 7), layout="constrained")
    for row, name in zip(figure.subplots(2, 2), ("two modes", "three atoms"), strict=True):
        for colour, scheme in enumerate(SCHEMES):
            _timed_flow(name, scheme, rf.Constant(), tau=5)  # Compiles.
            fixed = [_timed_flow(name, scheme, rf.Constant(), tau=2**-k) for k in range(1, 6)]
            schedules = (rf.Adaptive(tolerance=0.1 / 3**k) for k in range(5))
            adaptive = [_timed_flow(name, scheme, schedule) for schedule in schedules]
            for axes, key in zip(row, ("steps", "train_seconds"), strict=True):
                for results, style, label in (
                    (fixed, "o--", "constant"),
                    (adaptive, "s-", "adaptive"),
                ):
                    points = [(own.summary[key], true_error(name, own)) for own in results]
                    axes.loglog(
                        *np.transpose(points), f"C{colour}{style}", label=f"{scheme}, {label}"
                    )
                axes.set(title=name, xlabel=key, ylabel="largest W₂ error")
                axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
                axes.tick_params("x", which="minor", labelbottom=False)
                axes.grid(alpha=0.3)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=100)


TABLES = {
    "line": (["start and target", "schedule", *SCHEMES], on_the_line),
    "explosions": (["r", "scheme", "radial error at the end", "steps", "largest"], explosions),
    "clouds": (["target", "scheme", "schedule", "D² over the fine flow's", "W₂"], in_clouds),
}

if __name__ == "__main__":
    logging.getLogger("rieszflow").setLevel(logging.ERROR)
    for header, table in (TABLES[name] for name in sys.argv[1:] or TABLES):
        print_table(header, table())
