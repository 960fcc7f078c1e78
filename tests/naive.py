"""Dense float64 sums, written from the definitions, as the truth for the tests."""

import torch


def cloud(count, dim, seed=0, dtype=torch.float64):
    return torch.randn(count, dim, generator=torch.Generator().manual_seed(seed), dtype=dtype)


def distances(x, y, norm=2):
    return torch.cdist(x, y, norm, compute_mode="donot_use_mm_for_euclid_dist")


def mean_cost(x, y, r=1.0, a=None, b=None, norm=2):
    a, b = (torch.ones(len(p)) if w is None else w for p, w in ((x, a), (y, b)))
    a, b = a.double() / a.double().sum(), b.double() / b.double().sum()
    distance = distances(x.double(), y.double(), norm)
    return a @ torch.where(distance > 0, torch.where(distance > 0, distance, 1) ** r, 0) @ b


def mmd2(x, y, r=1.0, a=None, b=None, norm=2):
    own = mean_cost(x, x, r, a, a, norm) + mean_cost(y, y, r, b, b, norm)
    return mean_cost(x, y, r, a, b, norm) - own / 2


def with_gradients(function, x, y, *arguments, **options):
    x, y = x.clone().requires_grad_(), y.clone().requires_grad_()
    value = function(x, y, *arguments, **options)
    return value.detach(), *torch.autograd.grad(value, (x, y))


def relative_error(found, truth):
    return float((found.double() - truth).norm() / truth.norm())
