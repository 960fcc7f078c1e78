import pickle
import re
import warnings

import matplotlib.pyplot as plt
import nbformat
import pytest
from lightning.pytorch import Callback
from matplotlib.figure import Figure
from nbclient import NotebookClient

import rieszflow as rf
from docs.run_tutorials import TUTORIALS
from tests.naive import cloud

SMALLER = {
    "1": "N = 20",
    "2": "N, UPDATES = 40, 3",
    "3": "N = 6",
    "4": "N, TOLERANCE = 50, 0.5",
    "5": "N, TAUS, SEEDS = 20, (2, 1, 0.5), (0,)",
    "6": "N, UPDATES = 50, 3",
}


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)
@pytest.mark.usefixtures("brief_verdict")
def test_a_tutorial_runs_on_public_names_and_has_its_pictures(path, no_figures):
    cells = nbformat.read(path, 4).cells
    code = [cell for cell in cells if cell.cell_type == "code"]
    assert code[0].metadata.tags == ["parameters"] and path.stat().st_size < 150_000
    assert not re.search(r"from rieszflow|rieszflow\.\w|\._[a-z]", "".join(c.source for c in code))
    shown = [output for cell in code for output in cell.outputs]
    assert sum("image/png" in output.get("data", ()) for output in shown) >= 2
    assert not any(output.get("name") == "stderr" for output in shown)
    for link in re.findall(r"\]\(([^)#]+)", "".join(cell.source for cell in cells)):
        assert (path.parent / link).exists()
    with warnings.catch_warnings(), plt.rc_context({"backend": "agg"}):
        warnings.filterwarnings("ignore", "FigureCanvasAgg")
        exec("\n".join([SMALLER[path.name[0]], *(cell.source for cell in code[1:])]), {})
    assert plt.get_fignums()
    plt.close("all")


def test_a_result_shows_everything_in_a_kernel(tmp_path):
    sources = [
        "import rieszflow as rf\nresult = rf.flow([[0, 1], [2, 0]], 'particle', 9, t_end=5, "
        "progress=True)\nresult",
        *("result.plot()", "result.corner()", "result.report()"),
    ]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, sources)])
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    (bar, result), (plot,), (corner,), (report,) = (
        [output.data for output in cell.outputs if "data" in output]
        for cell in notebook.cells
        if cell.cell_type == "code"
    )
    assert "<progress" in bar["text/html"] and 'value="0"' not in bar["text/html"]
    assert "Reached t = 5" in result["text/html"] and "<img" in result["text/html"]
    assert "image/png" in plot and "image/png" in corner
    assert report["text/html"].startswith("<iframe srcdoc=")


def test_a_stored_run_shows_what_it_wrote(tmp_path):
    result = rf.flow(None, "particle", 20, t_end=0.1, output_dir=tmp_path)
    for own in (result, rf.load(tmp_path), pickle.loads(pickle.dumps(result))):
        assert own.report() == (tmp_path / "report.html").read_text("utf-8")
        assert own.plot()._repr_png_() == (tmp_path / "flow.png").read_bytes()
    (tmp_path / "summary.json").unlink()
    assert "is unfinished" in rf.load(tmp_path)._repr_html_() and rf.load(tmp_path).report()


def test_a_posteriors_corner_plot_and_a_columns_name_stays_text():
    import pandas as pd

    frame = pd.DataFrame({"<script>": cloud(60, 1)[:, 0].exp() ** 4, "y": cloud(60, 1, 1)[:, 0]})
    scheme = rf.Generative(training={"iterations": 1})
    figure = rf.flow(frame, scheme, 9, given=["y"], t_end=4).corner(100, given=0.5)
    assert isinstance(figure, Figure) and figure.axes[0].get_xlabel() == "<script>"
    card = rf.flow(frame, "minimize", 50, domain=rf.Box(low=[1e4, 9]))._repr_html_()
    assert "&lt;script&gt;" in card and "<script>" not in card


def test_a_cell_that_is_run_twice_gets_a_hint_for_python(tmp_path, no_figures):
    rf.flow(None, "particle", 5, t_end=0.05, output_dir=tmp_path)
    with pytest.raises(rf.InputError, match=r"go on with rf\.resume\("):
        rf.flow(None, "particle", 5, t_end=0.05, output_dir=tmp_path)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
def test_the_flow_so_far_is_on_the_exception(kind):
    class Break(Callback):
        def on_train_batch_start(self, trainer, *rest):
            if trainer.current_epoch == 2:
                raise kind

    scheme = rf.Backward(training={"iterations": 2})
    with pytest.raises(kind) as stop:
        rf.flow(None, scheme, 9, tau=0.05, callbacks=[Break()])
    whole = rf.flow(None, scheme, 9, tau=0.05, t_end=0.1)
    assert stop.value.result.particles.equal(whole.particles)
    assert stop.value.result.sample(3).equal(whole.sample(3))
