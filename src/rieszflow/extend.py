"""What a new functional, scheme, schedule, target or domain is made from. See docs/python.md."""

import rieszflow.measures  # noqa: F401  Defines the kinds that `Target`'s shorthands stand for.
from rieszflow.core.clouds import Cloud, Field, Measure
from rieszflow.core.schedules import Pace, Schedule
from rieszflow.data.target import Kind, Target, TargetSource
from rieszflow.domains.own import Domain
from rieszflow.functionals.base import Functional, Scene
from rieszflow.schemes.base import Outcome, Scheme, Task

__all__ = [
    "Cloud",
    "Domain",
    "Field",
    "Functional",
    "Kind",
    "Measure",
    "Outcome",
    "Pace",
    "Scene",
    "Schedule",
    "Scheme",
    "Target",
    "TargetSource",
    "Task",
]
