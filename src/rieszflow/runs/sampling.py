"""Writes new samples from a stored run, a chunk at a time."""

from pathlib import Path

from numpy.lib import format as npy

from rieszflow.core.atomic import replacing
from rieszflow.core.errors import InputError
from rieszflow.engine.chain import Draw
from rieszflow.runs.results import stored_chain


def write_samples(run_dir: Path, draw: Draw, out: Path, overwrite: bool, trust: bool) -> None:
    if out.suffix.lower() not in (".npy", ".csv"):
        raise InputError(f"out={out} is not allowed: choose a name that ends in .npy or .csv.")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists: choose another out, or set overwrite=true.")
    chain = stored_chain(run_dir, trust)
    chunks, dim = chain.chunks(draw), chain.dim
    if out.suffix.lower() == ".csv":
        chain.kind.write_points(out, chunks, dim)
        return
    with replacing(out) as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (draw.n, dim)}
        npy.write_array_header_1_0(file, header)
        for chunk in chunks:
            file.write(chunk.numpy().astype("<f8").tobytes())
