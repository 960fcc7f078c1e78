"""Each kernel beside its formula, written again for the naive sums."""

import torch

from rieszflow import kernels
from tests.naive import distances

W = 0.7


def cauchy(s):
    return 1 / (1 + s.square())


BOUNDED = {
    "gaussian": (kernels.Gaussian(W), lambda s: torch.exp(-(s**2) / (2 * W**2))),
    "laplace": (kernels.Laplace(W), lambda s: torch.exp(-s / W)),
    "matern": (kernels.Matern(W), lambda s: (1 + 3**0.5 * s / W) * torch.exp(-(3**0.5) * s / W)),
    "inverse_multiquadric": (kernels.InverseMultiquadric(W), lambda s: (1 + (s / W) ** 2) ** -0.5),
    "radial": (kernels.Radial(cauchy), lambda s: 1 / (1 + s**2)),
}
SINGULAR = {
    "log": (kernels.Log(), lambda s: -torch.log(s)),
    "inverse_power": (kernels.InversePower(1.5), lambda s: s**-1.5),
}
EVERY = BOUNDED | SINGULAR


def mean_kernel(formula, x, y, a=None, b=None):
    """Coincident points have K(0), or nothing where that is infinite."""
    a, b = (torch.ones(len(p)).double() if w is None else w for p, w in ((x, a), (y, b)))
    apart = distances(x, y)
    peak = formula(torch.zeros((), dtype=x.dtype)).nan_to_num(posinf=0)
    values = formula(apart.where(apart > 0, 1)).where(apart > 0, peak)
    return a @ values @ b / (a.sum() * b.sum())


def naive_mmd2(x, y, formula, a=None, b=None):
    own = mean_kernel(formula, x, x, a, a) + mean_kernel(formula, y, y, b, b)
    return own / 2 - mean_kernel(formula, x, y, a, b)
