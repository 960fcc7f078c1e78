"""The typed form of a built-in scheme's memory."""

import functools
from collections.abc import Callable
from typing import Any, Self

from pydantic import ConfigDict, TypeAdapter

from rieszflow.solvers.task import Memory


class State:
    """A dataclass whose fields are the keys of `Task.memory`, and so part of the stored format."""

    __pydantic_config__ = ConfigDict(arbitrary_types_allowed=True)

    @classmethod
    def of(cls, memory: Memory) -> Self:
        """Other keys are passed over, as a user's subclass of a scheme may add some."""
        return _adapter(cls).validate_python(memory)

    def memory(self) -> Memory:
        return _adapter(type(self)).dump_python(self)


_adapter: Callable[[type], TypeAdapter[Any]] = functools.cache(TypeAdapter)
