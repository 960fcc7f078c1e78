"""Writes a sweep's tables, figures and report, and says what it found."""

import contextlib
import uuid
from collections.abc import Sequence
from pathlib import Path

from rieszflow.base.errors import SettingError
from rieszflow.base.files.atomic import write_text
from rieszflow.base.files.csv_files import as_text, write_csv
from rieszflow.figures.report.page import report_page
from rieszflow.figures.snapshots import ignoring_missing_letters, save_for_print
from rieszflow.runs.loggers import wandb_settings
from rieszflow.runs.observers.dashboard import Dashboard
from rieszflow.runs.sweeps.figures import write_figures
from rieszflow.runs.sweeps.jobs import Job, read_jobs
from rieszflow.runs.sweeps.study import Line, convergence_lines
from rieszflow.runs.sweeps.study_files import convergence_figure, write_table
from rieszflow.runs.verdict import of_sweep


@ignoring_missing_letters
def compare(sweep_dir: Path, logs: bool = False) -> str:
    """Returns a few lines for the terminal. If it `logs`, the orders go to the jobs' W&B group."""
    jobs = read_jobs(sweep_dir)
    _write_comparison(jobs, sweep_dir / "comparison.csv")
    figures, runs = {}, [job.shown for job in jobs]
    if lines := convergence_lines(jobs):
        write_table(lines, sweep_dir / "convergence.csv")
        picture = save_for_print(convergence_figure(lines), sweep_dir / "convergence.png")
        figures["Convergence"] = picture
    (verdict, best), orders = of_sweep(runs), [line.sentence for line in lines]
    title = f"rieszflow: {sweep_dir.resolve().name}"
    write_text(sweep_dir / "report.html", report_page(title, verdict, runs, figures, orders, best))
    if moved := [job for job in jobs if len(job.shown.rows) > 1]:
        write_figures(moved, sweep_dir)
    if logs and lines:
        _log(lines, jobs, sweep_dir)
    width = max(len(job.label) for job in jobs)
    outcomes = [f"{job.label:{width}}  {_outcome(job)}" for job in jobs]
    is_mixed = any("mmd2_common" in job.summary for job in jobs)
    return "\n".join(outcomes + [verdict] * is_mixed + orders)


def _write_comparison(jobs: Sequence[Job], path: Path) -> None:
    results = [
        {"run": job.name, **{key: _number_or_text(value) for key, value in job.varied.items()}}
        | job.summary
        | {"warnings": " ".join(job.summary.get("warnings", ()))}
        for job in jobs
    ]
    columns = list(dict.fromkeys(key for result in results for key in result if key != "versions"))
    write_csv(path, columns, ([as_text(result.get(key)) for key in columns] for result in results))


def _log(lines: Sequence[Line], jobs: Sequence[Job], sweep_dir: Path) -> None:
    """As one more run of the group."""
    orders = {f"order/{line.swept} {line.label}".strip(): line.order for line in lines}
    with contextlib.suppress(SettingError):  # The jobs have said what is wrong with the logger.
        if settings := wandb_settings(jobs[0].config.get("logger")):
            named = settings.model_copy(update={"name": "convergence", "artifact": False})
            with Dashboard(named) as dashboard:
                dashboard.open(sweep_dir, uuid.uuid4().hex[:12], {})
                dashboard.conclude(orders | {"study": [line.sentence for line in lines]}, sweep_dir)


def _number_or_text(value: str) -> float | str:
    try:
        return float(value)
    except ValueError:
        return value


def _outcome(job: Job) -> str:
    if not job.is_finished:
        return str(job.summary["status"])
    values = {job.shown.headline: job.shown.rows[-1][job.shown.headline]}
    values |= {name: job.summary[name] for name in ["mmd2_common"] if name in job.summary}
    scores = ", ".join(f"{name} {value:.3g}" for name, value in values.items())
    return f"{scores} in {job.summary['train_seconds']:.1f} s"
