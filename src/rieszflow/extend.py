"""What a new functional, scheme, schedule, target or domain is made from. See docs/python.md."""

from rieszflow.core.clouds import Cloud, Field, Measure
from rieszflow.core.schedules import Pace, Schedule
from rieszflow.domains.own import Domain
from rieszflow.functionals.base import Functional, Scene
from rieszflow.measures.kinds import Kind
from rieszflow.measures.target import Target, TargetSource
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
