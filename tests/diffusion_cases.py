"""Diffusions with their true laws, computed without the package's own exact solutions."""

import math

import numpy as np
import torch
from scipy import integrate, sparse
from torch.distributions import Categorical, MixtureSameFamily, MultivariateNormal

import rieszflow as rf

CORNERS = 1.5 * torch.tensor([[1.0, 1], [1, -1], [-1, 1], [-1, -1]], dtype=torch.float64)
WELLS = {
    "two": lambda x: (x**2 - 1) ** 2 * 2,
    "two, tilted": lambda x: (x**2 - 4) ** 2 / 4 + x / 2,
    "many": lambda x: x**2 / 8 + 1.5 * torch.cos(4 * x),
}


def to_gaussian(mean, covariance, time, scheme="backward", **options):
    """The flow from N(0, I) towards that Gaussian, and its true law at the end."""
    goal, identity = MultivariateNormal(mean, covariance), torch.eye(len(mean))
    start = rf.measures.Gaussian(mean=[0.0] * len(mean))
    energy = rf.KL(lambda x: goal.log_prob(x.double()))
    result = rf.flow(None, scheme, init=start, functional=energy, t_end=time, **options)
    decay = torch.matrix_exp(-time * covariance.inverse())
    now = decay @ (identity - covariance) @ decay + covariance
    return result, MultivariateNormal(mean - decay @ mean, (now + now.T) / 2)


def merging(means, time, scheme="backward", **options):
    """Gaussians of width 0.4 under ‖x‖²/2, and their true law at the end."""
    start = rf.measures.Diracs(points=means.tolist(), std=0.4)
    energy = rf.Potential(lambda x: x.square().sum(1) / 2) + rf.Entropy()
    result = rf.flow(None, scheme, init=start, functional=energy, t_end=time, **options)
    decay = math.exp(-time)
    covariance = (1 - 0.84 * decay**2) * torch.eye(means.shape[1], dtype=torch.float64)
    parts = MultivariateNormal(decay * means, covariance)
    return result, MixtureSameFamily(Categorical(torch.ones(len(means))), parts)


def symmetric_kl(result, law, count):
    """On fresh points of each law."""
    torch.manual_seed(0)
    x, y = result.sample(count), law.sample((count,))
    ours, theirs = (result.log_density(points) - law.log_prob(points) for points in (x, y))
    return float(ours.mean() - theirs.mean())


def in_wells(name, time, scheme="backward", **options):
    """The flow from N(0.5, 1), and its W₂ distance from a grid solver's in standard deviations."""
    energy = rf.Potential(lambda x: WELLS[name](x[:, 0])) + rf.Entropy()
    start = rf.measures.Gaussian(mean=[0.5])
    result = rf.flow(None, scheme, init=start, functional=energy, t_end=time, **options)
    x = result.particles[:, 0].sort().values.numpy()
    exact = _grid_quantiles(WELLS[name], time, (np.arange(len(x)) + 0.5) / len(x))
    return result, np.sqrt(np.mean((x - exact) ** 2)) / exact.std()


def _grid_quantiles(potential, time, levels):
    """By finite volumes with Scharfetter and Gummel's fluxes."""
    edges, width = np.linspace(-7, 7, 2801, retstep=True)
    middles = (edges[1:] + edges[:-1]) / 2
    rises = np.diff(potential(torch.from_numpy(middles)).numpy()) + 1e-12
    right, left = rises / np.expm1(rises) / width**2, -rises / np.expm1(-rises) / width**2
    rates = sparse.diags([right, -np.r_[right, 0] - np.r_[0, left], left], [-1, 0, 1]).tocsc()
    first = np.exp(-((middles - 0.5) ** 2) / 2)
    solved = integrate.solve_ivp(
        lambda t, mass: rates @ mass, (0, time), first, "BDF", jac=rates, rtol=1e-7, atol=1e-10
    )
    cumulative = np.r_[0, solved.y[:, -1].cumsum()]
    return np.interp(levels, cumulative / cumulative[-1], edges)


def keller_segel(chi, time, scheme="backward", **options):
    energy = rf.Entropy() - chi * rf.Interaction(kernel=rf.kernels.Log())
    start = rf.measures.Gaussian()
    return rf.flow(None, scheme, init=start, functional=energy, t_end=time, **options)


def moment_slope(result):
    moments = result.trajectory.square().sum(2).mean(1)
    return float((moments[-1] - moments[0]) / result.times[-1])
