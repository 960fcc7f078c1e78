"""Random streams addressed by name, so that no generator state is shared or stored."""

import contextlib
import hashlib
from collections.abc import Iterator

import torch


def stream_seed(*address: int | str) -> int:
    """A seed that depends on every part of an address such as (seed, step, rank, "latents")."""
    digest = hashlib.blake2b(repr(address).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def stream_on(device: torch.device, generator: torch.Generator) -> torch.Generator:
    """An unused stream's twin on a device, for draws too frequent to be copied there."""
    return torch.Generator(device).manual_seed(generator.initial_seed())


def stream(*address: int | str) -> torch.Generator:
    """A CPU generator, so that a seed draws the same numbers whatever the device."""
    return torch.Generator().manual_seed(stream_seed(*address))


@contextlib.contextmanager
def seeded_globally(seed: int, device: torch.device | None = None) -> Iterator[None]:
    """For users' code, which draws from torch's global generator. Its state is put back."""
    gpus = [device] if device and device.type == "cuda" else []
    with torch.random.fork_rng(gpus):
        torch.default_generator.manual_seed(seed)
        if gpus:
            torch.cuda.manual_seed(seed)
        yield
