"""Pairs of a start and a target on the line, for the tests and the benchmarks."""

import numpy as np
from scipy.stats import norm

import rieszflow as rf
from rieszflow.measures import Dirac, Diracs, Gaussian, Uniform

_EVEN = (np.arange(2000) + 0.5) / 2000
_NORMAL, _RANDOM = norm.ppf(_EVEN), np.random.default_rng(0)
CASES = {
    "two modes": (Dirac(center=0), np.r_[-2 + 0.3 * _NORMAL, 1.5 + 0.5 * _NORMAL]),
    "lognormal": (Gaussian(mean=0, std=3), np.exp(0.6 * _NORMAL)),
    "far normal": (Uniform(low=4, high=5), _RANDOM.normal(size=2000)),
    "two intervals": (Diracs(points=[-2, 3]), np.r_[_EVEN, 2 + _EVEN]),
    "three atoms": (Gaussian(mean=-3, std=0.3), np.repeat([-1, 0.5, 2], [3, 2, 5])),
    "a die": (Dirac(center=3.2), np.arange(1.0, 7)),
    "half zeros": (Uniform(low=-3, high=3), np.r_[np.zeros(1000), _RANDOM.exponential(size=1000)]),
}


def line_flow(name, scheme, count, schedule, **options):
    (start, target), usual = CASES[name], {"t_end": 10, "keep_networks": False}
    return rf.flow(target, scheme, count, init=start, schedule=schedule, **usual | options)


def true_error(name, result):
    """The largest W₂ distance from the exact flow, in the target's standard deviations."""
    return max(result.metrics["w2_error"]) / CASES[name][1].std()
