"""Flows that are known in closed form. They measure runs; no scheme may read them."""

from rieszflow.problem.exact.curves import branching_height, line_quantiles
from rieszflow.problem.exact.diffusions import (
    Barenblatt,
    OrnsteinUhlenbeck,
    harmonic,
    keller_segel_moment,
    ring,
)
from rieszflow.problem.exact.explosion import Explosion, jko_scales, jko_times, limit_scale
from rieszflow.problem.exact.line import LineFlow

__all__ = [
    "Barenblatt",
    "Explosion",
    "LineFlow",
    "OrnsteinUhlenbeck",
    "branching_height",
    "harmonic",
    "jko_scales",
    "jko_times",
    "keller_segel_moment",
    "limit_scale",
    "line_quantiles",
    "ring",
]
