"""What a new functional, scheme, schedule, target or domain is made from. See docs/python.md."""

from rieszflow.base.clouds import Cloud, Field, Measure
from rieszflow.problem.domains.custom import Domain
from rieszflow.problem.functionals.base import Functional, Scene
from rieszflow.problem.target import Kind, Target, TargetSource
from rieszflow.solvers.schedules import Pace, Schedule
from rieszflow.solvers.schemes.base import Scheme
from rieszflow.solvers.task import Outcome, Task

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
