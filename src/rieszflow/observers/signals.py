"""Stops a flow at a safe point when a signal arrives."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from types import FrameType

from rieszflow.controller import Observer
from rieszflow.errors import Interrupted


class StopSignals(Observer):
    """Notes SIGINT and SIGTERM, and raises between iterations, where no record is half made."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._launcher: int | None = None

    def iteration_ended(self) -> None:
        if self._launcher not in (None, os.getppid()):
            self.received = signal.SIGTERM
        if self.received:
            raise Interrupted(self.received)

    @contextlib.contextmanager
    def listening(self, orphans_stop: bool = False) -> Iterator[None]:
        """With `orphans_stop`, the death of the parent process counts as SIGTERM."""
        self._launcher = os.getppid() if orphans_stop else None
        on_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
        before = {number: signal.signal(number, self._note) for number in numbers}
        try:
            yield
        except Exception:
            self.iteration_ended()  # Another rank that stopped first breaks this one's collective.
            raise
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _note(self, number: int, _frame: FrameType | None) -> None:
        if self.received == number == signal.SIGINT:  # A second Ctrl-C does not wait.
            raise Interrupted(number)
        self.received = self.received or number
