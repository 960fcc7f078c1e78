"""Conditional flows beside sbi's NPE with a spline flow, on 10,000 simulations of each task."""

import contextlib
import io
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import torch
from sbi.inference import NPE
from sbi.utils import BoxUniform
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rieszflow as rf
from benchmarks.simulators import TASKS, Simulator
from benchmarks.timing import print_table

SAMPLES, OBSERVATIONS = 4000, 3
Posterior = Callable[[np.ndarray], np.ndarray]


def ours(task: Simulator, theta: np.ndarray, x: np.ndarray) -> Posterior:
    domain = rf.Box(low=-task.bound, high=task.bound) if task.bound else None
    result = rf.flow(theta, "generative", given=x, domain=domain)
    return lambda seen: result.sample(SAMPLES, given=seen).numpy()


def peer(task: Simulator, theta: np.ndarray, x: np.ndarray) -> Posterior:
    torch.manual_seed(0)
    ends = torch.full((task.dim,), task.bound or 100.0)
    with (
        tempfile.TemporaryDirectory() as logs,
        contextlib.chdir(logs),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        npe = NPE(BoxUniform(-ends, ends), "nsf", show_progress_bars=False)
        npe.append_simulations(torch.tensor(theta).float(), torch.tensor(x).float()).train()
        fitted = npe.build_posterior()
    return lambda seen: fitted.sample(
        (SAMPLES,), torch.tensor(seen).float(), show_progress_bars=False
    ).numpy()


def told_apart(truth: np.ndarray, samples: np.ndarray) -> float:
    """C2ST: the share of unseen points that a classifier assigns rightly. 0.5 is perfect."""
    points, labels = np.concatenate([truth, samples]), [0] * len(truth) + [1] * len(samples)
    seen, unseen, known, unknown = train_test_split(points, labels, test_size=1 / 3, random_state=0)
    network = MLPClassifier([10 * truth.shape[1]] * 2, max_iter=100, random_state=0)
    return make_pipeline(StandardScaler(), network).fit(seen, known).score(unseen, unknown)


def rows() -> Iterator[list[object]]:
    found = []
    for name in sys.argv[1:] or TASKS:
        task, dice, row = TASKS[name], np.random.default_rng(1), []
        theta = task.prior(10_000 + OBSERVATIONS, dice)
        x = task.observe(theta, dice)
        truths = [(seen, task.posterior(seen, SAMPLES, dice)) for seen in x[:OBSERVATIONS]]
        for method in (ours, peer):
            start = time.perf_counter()
            posterior = method(task, theta[OBSERVATIONS:], x[OBSERVATIONS:])
            seconds = time.perf_counter() - start
            row += [
                np.mean([told_apart(truth, posterior(seen)) for seen, truth in truths]),
                seconds,
            ]
        found.append(row)
        yield [name, *row, row[1] / row[3]]
    mean = np.mean(found, 0)
    yield ["mean", *mean, mean[1] / mean[3]]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_table(["task", "our C2ST", "s", "NPE's C2ST", "s", "our time over NPE's"], rows())
