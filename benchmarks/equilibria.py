"""`minimize` on hard densities beside their exact draws, and on a posterior beside NUTS.

With the argument `nuts` it runs the second, which needs numpyro.
"""

import logging
import math
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from scipy.stats import ks_2samp
from sklearn.datasets import load_breast_cancer
from torch import distributions as law

import rieszflow as rf
from benchmarks.timing import print_table
from rieszflow.measures import Gaussian

N = 10_000
torch.set_default_dtype(torch.float64)


def mixture(masses: list[float], parts: law.Distribution) -> law.Distribution:
    return law.MixtureSameFamily(law.Categorical(torch.tensor(masses)), law.Independent(parts, 1))


class Chain(law.Distribution):
    """Each coordinate is normal about a parabola of the one before."""

    def sample(self, shape: Any = ()) -> torch.Tensor:
        x = torch.randn(*shape, 5) * 0.4
        for k in range(1, 5):
            x[:, k] += x[:, k - 1] ** 2 - 0.5
        return x

    def log_prob(self, x: torch.Tensor) -> torch.Tensor:
        rest = torch.cat([x[:, :1], x[:, 1:] - x[:, :-1] ** 2 + 0.5], 1)
        return law.Normal(0.0, 0.4, validate_args=False).log_prob(rest).sum(1)


def densities() -> Iterator[tuple[str, law.Distribution, dict[str, Any]]]:
    def each(part: law.Distribution) -> law.Distribution:
        return law.Independent(part, 1)

    turn, one = torch.linalg.qr(torch.randn(20, 20))[0], torch.ones
    root = turn * torch.logspace(-2, 2, 20)
    yield "Student, ν = 2, d = 6", each(law.StudentT(2, 0, torch.logspace(-2, 1, 6))), {}
    yield "Cauchy at 1,000", each(law.Cauchy(1000 * one(2), 0.1)), {}
    yield (
        "widths 0.01 to 100, far, d = 20",
        law.MultivariateNormal(500 * one(20), root @ root.T),
        {},
    )
    wells = mixture([0.1, 0.9], law.Normal(torch.tensor([[-6.0], [6]]), 0.5))
    yield "two wells, from the lesser", wells, {"init": Gaussian([-6], 0.5)}
    uneven = law.Normal(3 * torch.randn(3, 4), torch.tensor([[0.03], [1], [0.2]]))
    yield "masses 2%, 8% and 90%, d = 4", mixture([0.02, 0.08, 0.9], uneven), {}
    wide = mixture([0.3, 0.7], law.Normal(torch.tensor([[-300.0, 0], [200, 400]]), 40))
    yield "from a width of 10⁻⁶ to 40", wide, {"init": Gaussian([0, 0], 1e-6)}
    yield "gamma, d = 10", each(law.Gamma(torch.linspace(0.8, 5, 10), 2)), {}
    yield "log-normal, σ = 1.5, d = 3", each(law.LogNormal(one(3), 1.5)), {}
    yield "five chained parabolas", Chain(event_shape=torch.Size([5]), validate_args=False), {}
    yield "beta in a box, d = 8", each(law.Beta(one(8), 6)), {"domain": rf.Box(0, 1)}
    seam = mixture([0.25, 0.75], law.VonMises(torch.tensor([[3.1, 0], [1, -3]]), 30))
    yield "von Mises on a torus", seam, {"domain": rf.Torus(-math.pi, math.pi)}
    yield "Laplace, d = 100", each(law.Laplace(one(100), torch.linspace(0.1, 3, 100))), {}


def hard() -> Iterator[list[object]]:
    """Exact draws have a Kolmogorov distance of about 0.01 to 0.02."""
    torch.manual_seed(int(sys.argv[1]) if sys.argv[1:] else 0)
    for name, exact, options in densities():
        options = {"init": Gaussian([0] * exact.event_shape[0])} | options
        began = time.perf_counter()
        result = rf.flow(None, "minimize", N, functional=rf.KL(exact.log_prob), **options)
        seconds, summary = time.perf_counter() - began, result.summary
        distance = ks_2samp(result.particles, exact.sample((10 * N,))).statistic.max()
        said = summary["warnings"][0][:30] if summary["warnings"] else ""
        yield [name, distance, summary["log_z"], summary["log_z_error"], said, seconds]


def posterior() -> Iterator[list[object]]:
    """Errors are the largest among the 31 weights, in the deviations of a long run."""
    import jax
    from numpyro.infer import MCMC, NUTS

    features, labels = load_breast_cancer(return_X_y=True)
    features = np.c_[(features - features.mean(0)) / features.std(0), np.ones(len(labels))]
    signed = features * (2 * labels - 1)[:, None]

    def nuts(warm_up: int, count: int) -> np.ndarray:
        kernel = NUTS(potential_fn=lambda w: w @ w / 2 - jax.nn.log_sigmoid(signed @ w).sum())
        chain = MCMC(kernel, num_warmup=warm_up, num_samples=count, progress_bar=False)
        chain.run(jax.random.key(count), init_params=np.zeros(31))
        return np.asarray(chain.get_samples())

    def ours() -> np.ndarray:
        data = torch.tensor(signed.T).float()
        energy = rf.KL(
            lambda w: torch.nn.functional.logsigmoid(w @ data).sum(1) - (w * w).sum(1) / 2
        )
        return rf.flow(
            None, "minimize", N, init=Gaussian([0] * 31), functional=energy
        ).particles.numpy()

    long = nuts(2000, 100_000)
    for name, draw in (("minimize", ours), ("NUTS, 10,000 draws", lambda: nuts(1000, N))):
        began = time.perf_counter()
        x, seconds = draw(), time.perf_counter() - began
        errors = abs(x.mean(0) - long.mean(0)) / long.std(0), abs(x.std(0) / long.std(0) - 1)
        yield [name, *(own.max() for own in errors), seconds]


if __name__ == "__main__":
    logging.getLogger("rieszflow").setLevel(logging.ERROR)
    if sys.argv[1:] == ["nuts"]:
        print_table(["sampler", "means", "deviations", "s"], posterior())
    else:
        print_table(["π", "Kolmogorov", "log Z", "its error", "warning", "s"], hard())
