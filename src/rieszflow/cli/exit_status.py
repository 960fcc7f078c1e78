"""Turns errors into a line of text and an exit status."""

import logging
import os
import signal
import sys
import traceback
from collections.abc import Callable

from rieszflow.base.errors import InputError, Interrupted, RieszflowError

FAILED = 1
REFUSED = 2
STOPPED = (128 + signal.SIGINT, 128 + signal.SIGTERM)
_LESS = "use fewer particles, a smaller network or training.batch_size, or a subset of the data."
# torch raises most of these as a plain RuntimeError.
_TORCH_FAULTS = {
    "can't allocate memory": f"Memory ran out: {_LESS}",
    "not enough memory": f"Memory ran out: {_LESS}",
    "out of memory": f"The GPU's memory ran out: {_LESS}",
    "no kernel image": "torch has no kernels for this GPU: install another, or use trainer=cpu.",
}


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Whatever stderr is now: the progress bar replaces it to print above itself.
        print(f"Note: {record.getMessage()}", file=sys.stderr)


def exit_status(action: Callable[[], int | None], quiet: bool = False) -> int:
    """Run `action`, showing its notices. `quiet` is for ranks that would repeat the first."""
    logger = logging.getLogger("rieszflow")
    handler = logging.NullHandler() if quiet else _Notices()
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [handler], False
    try:
        return action() or 0
    except (RieszflowError, OSError, MemoryError) as error:
        if not quiet:
            print(f"Error: {_describe(error)}", file=sys.stderr)
        return REFUSED if isinstance(error, InputError) else FAILED
    except Interrupted as stop:
        return stop.exit_code
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except Exception as error:
        return explain_failure(error)
    finally:
        logger.handlers, logger.propagate = before


def is_follower() -> bool:
    """Whether torchrun started this process as a rank other than the first."""
    return "TORCHELASTIC_RUN_ID" in os.environ and os.environ["RANK"] != "0"


def explain_failure(error: Exception) -> int:
    """Print an error that is not ours: in a line if its cause is known, or else in full."""
    if remedy := next((text for sign, text in _TORCH_FAULTS.items() if sign in str(error)), ""):
        print(f"Error: {remedy}", file=sys.stderr)
    else:
        traceback.print_exception(error)
    return FAILED


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'A file'} cannot be used ({error.strerror}): choose another."
    if isinstance(error, MemoryError):
        return f"Memory ran out: {_LESS}"
    return str(error)
