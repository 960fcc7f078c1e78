"""The errors that users can mend. Each message names the cause and the remedy."""

from collections.abc import Iterable
from typing import Any


class RieszflowError(Exception):
    """Base of every error that the programs report without a traceback.

    >>> issubclass(InputError, RieszflowError)
    True
    """


class InputError(RieszflowError, ValueError):
    """A setting, an array or a file cannot be used.

    >>> import rieszflow as rf
    >>> try:
    ...     rf.Riesz(2)
    ... except InputError as error:
    ...     print(error)
    r=2 is not allowed: choose a number with 0 < r < 2.
    """


class SettingError(InputError):
    """One setting has a bad value. The key is apart so that a caller can prefix its group."""

    def __init__(self, key: str, complaint: str) -> None:
        super().__init__(key, complaint)
        self.key, self.complaint = key, complaint

    def __str__(self) -> str:
        return f"{self.key}{self.complaint}"


class DivergenceError(RieszflowError, ArithmeticError):
    """A step produced particles that are not finite, or that run away.

    >>> import rieszflow as rf
    >>> steep = rf.Potential(lambda x: x.pow(4).sum(1))
    >>> try:
    ...     rf.flow(None, "particle", init=[3.0], functional=steep, tau=1, t_end=9)
    ... except DivergenceError as error:
    ...     error.result.particles.item()
    3.0
    """

    result: Any = None
    """From `flow`: the `FlowResult` up to the last good state."""


class DerivativeError(RieszflowError, NotImplementedError):
    """A derivative was asked for that a functional does not give.

    >>> import rieszflow as rf, torch
    >>> try:
    ...     torch.autograd.functional.hessian(rf.Energy(rf.Branching()), torch.ones(1, 2))
    ... except DerivativeError:
    ...     print("no second derivative")
    no second derivative
    """


class Interrupted(BaseException):
    """A signal asked the flow to stop. Not an `Exception`, so that it also ends a sweep."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(signal_number)
        self.exit_code = 128 + signal_number


def listed(names: Iterable[str], most: int = 5) -> str:
    shown = [*map(repr, names)]
    return ", ".join(shown[:most]) + f" and {len(shown) - most} more" * (len(shown) > most)
