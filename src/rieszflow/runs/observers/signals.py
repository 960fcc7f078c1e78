"""Stops a flow at a safe point when a signal arrives, on all ranks at the same one."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from rieszflow.base.errors import Interrupted, RieszflowError
from rieszflow.base.ranks import ALONE, Ranks
from rieszflow.solvers.flow.state import Observer

_FAILED = 1  # A vote below every stopping signal's number.


class StopSignals(Observer):
    """Notes SIGINT and SIGTERM, and raises between iterations, where no record is half made.

    Ranks vote at each of these points, and once more at the end. So none is left waiting in a
    collective, and their group can serve a sweep's next job.
    """

    def __init__(self, ranks: Ranks = ALONE) -> None:
        self._ranks, self._received, self._has_agreed = ranks, 0, False
        self._launcher = os.getppid() if ranks.size > 1 else None

    def iteration_ended(self) -> None:
        if self._launcher not in (None, os.getppid()):  # It died, and cannot pass a signal on.
            self._received = signal.SIGTERM
        self._vote(self._received)

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        on_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
        before = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
            self._vote(self._received)
        except (RieszflowError, OSError):
            if not self._has_agreed:
                self._ranks.largest(_FAILED)
            raise
        except Exception:
            if self._received:  # A rank that the signal killed outright broke a collective.
                raise Interrupted(self._received) from None
            raise
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _vote(self, own: int) -> None:
        if verdict := self._ranks.largest(own):
            self._has_agreed = True
            failure = RieszflowError("Another rank failed.")
            raise failure if verdict == _FAILED else Interrupted(verdict)

    def _note(self, number: int, _frame: FrameType | None) -> None:
        if self._received == number == signal.SIGINT:  # A second Ctrl-C does not wait.
            raise Interrupted(number)
        self._received = self._received or number
