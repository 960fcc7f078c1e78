"""Writes new samples from a stored run, a chunk at a time."""

from pathlib import Path

from numpy.lib import format as npy

from rieszflow.core.atomic import replacing
from rieszflow.core.errors import InputError
from rieszflow.engine.chain import Draw
from rieszflow.measures.kinds import Kind
from rieszflow.storage.checkpoint import Checkpoint


def write_samples(run_dir: Path, draw: Draw, out: Path, overwrite: bool) -> None:
    if out.suffix.lower() not in (".npy", ".csv"):
        raise InputError(f"out={out} is not allowed: choose a name that ends in .npy or .csv.")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists: choose another out, or set overwrite=true.")
    checkpoint = Checkpoint(run_dir)
    chain = checkpoint.load_chain()
    chunks, dim = chain.chunks(draw), chain.start.dim
    if out.suffix.lower() == ".csv":
        target = checkpoint.load_measures()[1]
        (target.kind if target else Kind()).write_points(out, chunks, dim)
        return
    with replacing(out) as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (draw.n, dim)}
        npy.write_array_header_1_0(file, header)
        for chunk in chunks:
            file.write(chunk.numpy().astype("<f8").tobytes())
