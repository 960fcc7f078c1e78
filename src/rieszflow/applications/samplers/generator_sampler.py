"""New samples from the generative scheme's one network, and how far they can be trusted."""

import math
import zlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import pyarrow as pa
import torch
from torch import Tensor

from rieszflow.applications.samplers.calibration import Calibration
from rieszflow.applications.samplers.model import Model
from rieszflow.applications.samplers.networks.generator import UserNetworks
from rieszflow.applications.samplers.networks.stored import restored_generator
from rieszflow.applications.samplers.state import GenerativeState
from rieszflow.applications.samplers.training_data import Condition, TrainingData
from rieszflow.applications.samplers.two_sample import copy_share, rows_truly_repeat, told_apart
from rieszflow.applications.tables.description import Description
from rieszflow.base.clouds import Measure, draw_evenly
from rieszflow.base.errors import InputError, SettingError
from rieszflow.base.settings import notices
from rieszflow.base.streams import stream
from rieszflow.base.units import from_user
from rieszflow.runs.sampling.base import Draw, SampleQuality, Sampler
from rieszflow.runs.sampling.distances import exact_mmd2, nearest_neighbours, one_draws_mmd2
from rieszflow.solvers.flow.spec import FlowSpec

UNTRUSTED = "New samples cannot be trusted:"
_MOST_OBSERVATIONS = 2**14  # In one chunk.
_JUDGED = 1000  # Samples by which a generator is judged.
_TRUSTED_RATIO = 3.0  # To the D² of real rows, which on a line exceed it once in 100 runs.
_COPIES = 0.5  # The novelty below which samples are near copies.
_BLURRED = 2.0  # The novelty above which they are blurred.
_LEAST_IMAGES = 500  # With fewer, the autoencoder does not generalise.
_LEAST_ROWS_PER_COLUMN = 5  # With fewer, not even one covariance is known.
_TOLD_APART = 0.75  # The AUC above which new rows are plainly unlike real ones.
_MOST_COPIES = 0.25
_MOST_CLASSIFIED = 3000  # Real rows, and as many new ones.
_BEYOND = 0.2  # The share of a posterior that may lie past the data's range without a warning.
_LEAST_BEYOND = 10  # Samples. Fewer show nothing.
_STARTS = {"noise": "noise", "mixture": "the fitted mixture", "trees": "independent columns"}
_NAMED_RULES = 12
_TAIL = 0.02  # Such a share of fresh samples may lie beyond the data's extremes.


class GeneratorSampler(Sampler):
    @cached_property
    def model(self) -> Model:
        return self._model(GenerativeState.of(self.run.memory).generator)

    def _model(self, exported: dict[str, Any] | None) -> Model:
        run = self.run
        if exported is None or run.target is None:
            raise InputError("This run stopped while it trained its autoencoder: resume it first.")
        generator = restored_generator(exported, UserNetworks.of(run.network(), run.embedding()))
        return Model(generator, TrainingData(run.target, run.start.region))

    @property
    def condition(self) -> Condition | None:
        return self.model.data.condition

    def frame(self, draw: Draw) -> Any:
        cells = pa.concat_tables(tables(self, draw, False), promote_options="permissive")
        return description_of(self).sheet.frame(cells)

    def observed(self, given: Any) -> Tensor | None:
        if self.condition is None and given is not None:
            raise SettingError("given", " is not allowed: the run was trained without a condition.")
        if self.condition is not None and given is None:
            raise SettingError("given", f" is required: this run was trained on {self.condition}.")
        return self.condition.observed(given) if self.condition else None

    def chunks(self, draw: Draw) -> Iterator[Tensor]:
        model, rows, size = self._model_at(draw.time), draw.given, self.chunk_rows
        self._check_count(draw.n * (1 if rows is None else len(rows)))
        together = max(1, min(_MOST_OBSERVATIONS, size // draw.n))
        for index, part in enumerate([None] if rows is None else rows.split(together)):
            # Other observations get other noise, or a loop over them would repeat one error.
            key = [] if part is None else [zlib.crc32(part.numpy().tobytes())]
            key = [] if model.generator.layout.is_early else key
            for first in range(0, draw.n, size):
                rng = stream(draw.seed, "sample", index, first, *key)
                x = model.unconfined(part, min(size, draw.n - first), rng)
                if key and index == first == 0:
                    self._warn_of_walls(x)
                x = model.data.given_back(model.ruled(x, part, rng))
                yield model.data.description.with_gaps(x) if model.data.is_table else x

    def _model_at(self, time: float | None) -> Model:
        end, state = [0, *self.run.times][-1], GenerativeState.of(self.run.memory)
        if time is None or abs(time - end) <= 1e-6 * end:
            return self.model
        if time == 0 and (state.start or not state.kept_step):
            return self._model(state.start or state.generator)
        raise SettingError(
            "time", " is not allowed: a generator keeps only its best step, and its start."
        )

    def _warn_of_walls(self, x: Tensor) -> None:
        data = self.model.data
        shares = (data.reflected(x) != x).double().mean(0)
        if len(x) * shares.max() >= _LEAST_BEYOND and shares.max() > _BEYOND:
            name = self.kind.names(self.dim)[int(shares.argmax())]
            notices.warning(
                f"{shares.max():.0%} of the samples of {name!r} lay beyond the training data's "
                "range, and are reflected into it. If the prior ends there, give its bounds as a "
                "domain. If not, simulate more widely."
            )

    def quality(self, spec: FlowSpec, particles: Tensor) -> SampleQuality:
        """Samples should be as near the held-out rows as real ones, and as far from the others."""
        state, data = GenerativeState.of(self.run.memory), self.model.data
        kernel, rng = spec.energy.kernel, stream(spec.seed, "quality")
        points, shuffled = data.measure.points, torch.randperm(len(state.training), generator=rng)
        rows = state.training[shuffled]
        rows = rows[draw_evenly(data.measure.weights[rows], min(_JUDGED, len(rows)))]
        x = self._like(rows, rng)
        held = Measure.uniform(points[state.held])
        distance, real = (exact_mmd2(own, held, kernel) for own in (x, points[rows]))
        chance = one_draws_mmd2(Measure.uniform(points[rows]), kernel)
        ratio = distance / real if real > 0 else 1.0
        summary: dict[str, Any] = {"sample_mmd2": distance, "sample_mmd2_ratio": ratio}
        summary |= _credit(state, self.model)
        has_trees = summary["start"] == "trees"
        if data.is_table:
            names = self.kind.names(self.dim)
            summary["rules"] = [rule.text(names) for rule in self.model.generator.rules]
            summary["column_notes"] = data.description.fates()
        doubts = self._column_doubts(x, rows, stream(spec.seed, "columns"))
        if not distance <= _TRUSTED_RATIO * max(real, chance * (1 / len(x) + 1 / len(state.held))):
            doubts.append(
                f"{UNTRUSTED} their D² to the held-out rows is {ratio:.3g} times that of real "
                f"rows. Give more data{'' if has_trees else ', or change scheme.components'}."
            )
        gaps, nearest = nearest_neighbours(x, points[state.training])
        held_gaps = nearest_neighbours(held.points[:_JUDGED], points[state.training])[0]
        usual, repeats = held_gaps.median(), rows_truly_repeat(points, held_gaps)
        if usual > 0 and not repeats:
            summary["sample_novelty"] = novelty = float(gaps.median() / usual)
            if not _COPIES <= novelty <= _BLURRED:
                fault, change = ("near copies", "lower") if novelty < 1 else ("blurred", "raise")
                remedy = "" if has_trees else f", or {change} scheme.components"
                doubts.append(
                    f"{UNTRUSTED} they are {fault}, at {novelty:.2g} times the real rows' distance "
                    f"from the training data. Give more data{remedy}."
                )
        if not self.model.generator.layout.features:
            summary["sample_copies"] = copies = copy_share(gaps, points[state.training])
            is_told = summary.get("sample_novelty", 1) < _COPIES
            expected = copy_share(held_gaps, points[state.training]) if repeats else 0
            if copies > expected + _MOST_COPIES and not is_told:
                doubts.append(
                    f"{copies:.0%} of the new samples are copies or near copies of training rows. "
                    "If the data repeats its rows, give each once, with a weight."
                )
            found, doubt = self._two_sample_test(state.training[shuffled], rng)
            summary, doubts = summary | found, doubts + doubt
        least = _LEAST_IMAGES if data.images else _LEAST_ROWS_PER_COLUMN * data.target.dim
        if (count := len(points)) < least:
            doubts.append(f"{UNTRUSTED} {count:,} examples are too few. Give at least {least:,}.")
        if calibration := Calibration.of(self.model, state.held, kernel, rng):
            summary, doubts = summary | calibration.summary(), doubts + calibration.doubts()
        return SampleQuality(summary, doubts, x, nearest, calibration)

    def _like(self, rows: Tensor, rng: torch.Generator) -> Tensor:
        return from_user(self.model.data.given_back(self.model.like(rows, rng)), self.units)

    def _column_doubts(self, x: Tensor, rows: Tensor, rng: torch.Generator) -> list[str]:
        """From enough samples that chance does not blame a column of a small table."""
        if len(x) < _JUDGED:
            x = self._like(rows.repeat(math.ceil(_JUDGED / len(rows))), rng)
        low, high = (x.kthvalue(1 + int(own * len(x)), 0).values for own in (_TAIL, 1 - _TAIL))
        return self.kind.doubts(x.clamp(low, high), self.model.data.target)

    def _two_sample_test(
        self, rows: Tensor, rng: torch.Generator
    ) -> tuple[dict[str, Any], list[str]]:
        """Images are compared in their code, as single pixels would only show its smoothness."""
        model, data = self.model, self.model.data
        count = min(_MOST_CLASSIFIED, len(rows))
        rows = rows[draw_evenly(data.measure.weights[rows], count)].unique()
        real, new = data.measure.points[rows], model.like(rows, rng)
        seen = model.generator.coder.encode if data.images else data.given_back
        auc, error, columns = told_apart(seen(real), seen(new))
        names = [] if data.images else [self.kind.names(self.dim)[k] for k in columns]
        where = f", mostly by {', '.join(map(repr, names))}" if names else ""
        doubt = f"Boosted trees tell new samples from real ones with an AUC of {auc:.2f}{where}."
        is_poor = auc > max(_TOLD_APART, 0.5 + 3 * error)
        return {"sample_auc": auc, "sample_telling_columns": names}, [doubt] * is_poor


def description_of(sampler: Sampler) -> Description:
    """How samples become a table's cells. A flow's are plain numbers."""
    if isinstance(sampler, GeneratorSampler) and sampler.model.data.is_table:
        return sampler.model.data.description
    return Description.of_reals(sampler.kind.names(sampler.dim))


def tables(sampler: Sampler, draw: Draw, spells: bool) -> Iterator[pa.Table]:
    """The sampler's chunks as cells, with text for those that a file spelt if it `spells`."""
    description, first = description_of(sampler), 0
    for chunk in sampler.chunks(draw):
        places = (first + torch.arange(len(chunk))) // draw.n
        given = None if draw.given is None else draw.given[places]
        yield description.table(chunk, given, first, spells)
        first += len(chunk)


def _credit(state: GenerativeState, model: Model) -> dict[str, Any]:
    """Runs before format 5 did not keep their first score."""
    last = state.kept_score if state.kept_step else state.first_score
    scores = {"held_out_score_start": state.first_score, "held_out_score_end": last}
    return {"start": model.generator.layout.start} | (
        scores if math.isfinite(state.first_score + last) else {}
    )


def generator_verdict(summary: Mapping[str, Any]) -> str:
    """A summary of an earlier release lacks the newer keys."""
    if (coverage := summary.get("coverage_90")) is not None:
        lines = [f"On held-out rows, its 90% intervals cover {coverage:.0%} of the true values."]
    else:
        ratio, novelty = summary["sample_mmd2_ratio"], summary.get("sample_novelty")
        line = f"New samples have {ratio:.2f} times the D² of real ones to the held-out data"
        if novelty is not None:
            line += f", and lie {novelty:.2f} times as far from the training data"
        lines = [f"{line}."]
    if "sample_auc" in summary:
        lines.append(
            f"Boosted trees tell them apart with an AUC of {summary['sample_auc']:.2f} (0.5 is "
            f"best), and {summary['sample_copies']:.0%} are near copies (5% is right)."
        )
    if "held_out_score_start" in summary:
        first, last = (summary[f"held_out_score_{end}"] for end in ("start", "end"))
        start, step = _STARTS.get(summary["start"], summary["start"]), summary["kept_step"]
        worker = "Trees, and no flow," if summary["start"] == "trees" else "The flow"
        lines.append(
            f"{worker} took the held-out score from {first:.4g} for {start} to {last:.4g}."
            if step
            else f"The samples are those of {start}: no step beat its held-out score, {first:.4g}."
        )
    elif summary.get("start") == "mixture":
        lines.append("The samples are those of the fitted mixture, and no flow was trained.")
    if rules := summary.get("rules"):
        rest = f"; and {len(rules) - _NAMED_RULES} more, which summary.json lists"
        named = "; ".join(rules[:_NAMED_RULES]) + rest * (len(rules) > _NAMED_RULES)
        lines.append(f"New rows keep the table's rules: {named}.")
    return " ".join(lines + summary.get("column_notes", []))
