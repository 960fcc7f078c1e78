"""How many threads a flow should use."""

import os

import torch

from rieszflow.base.settings import notices


def allowed_threads() -> int:
    """torch's count, but within a container's CPU quota unless the user has set one."""
    from joblib import cpu_count

    is_set = os.environ.keys() & {"OMP_NUM_THREADS", "MKL_NUM_THREADS"}
    return torch.get_num_threads() if is_set else min(torch.get_num_threads(), cpu_count())


def keep_within_quota() -> None:
    if (allowed := allowed_threads()) < torch.get_num_threads():
        torch.set_num_threads(allowed)


def warn_of_surplus_threads() -> None:
    """A library leaves the count to the program that calls it."""
    if (threads := torch.get_num_threads()) > (allowed := allowed_threads()):
        notices.warning(f"{threads} threads share {allowed} cores: set OMP_NUM_THREADS={allowed}.")
