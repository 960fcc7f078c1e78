"""Runs the tutorials, or those whose numbers are given, and stores their outputs in place."""

import base64
import io
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

TUTORIALS = sorted(Path(__file__).with_name("tutorials").glob("*.ipynb"))
_COLOURS = 48  # A palette makes a picture several times smaller in git.


def _with_palette(encoded: str) -> str:
    picture = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
    few = picture.quantize(_COLOURS, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    few.save(buffer := io.BytesIO(), "PNG", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def run(path: Path) -> None:
    notebook, began = nbformat.read(path, 4), time.perf_counter()
    NotebookClient(notebook, timeout=600, record_timing=False).execute()
    for output in (own for cell in notebook.cells for own in cell.get("outputs", ())):
        if "image/png" in output.get("data", ()):
            output.data["image/png"] = _with_palette(output.data["image/png"])
    notebook.metadata.pop("language_info", None)
    nbformat.write(notebook, path)
    print(f"{path.name}: {time.perf_counter() - began:.0f} s, {path.stat().st_size // 1000} kB")


if __name__ == "__main__":
    for tutorial in TUTORIALS:
        if tutorial.name[0] in sys.argv[1:] or not sys.argv[1:]:
            run(tutorial)
