"""Derivatives of any order of a sum over pairs, in memory that is linear in the points.

The compiled sums give a value and a gradient quickly, but autograd cannot see into them. So the
same scalar is also written in plain torch, as a sum of small blocks. Any further derivative is the
gradient of such a sum, which autograd takes one block at a time.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from rieszflow.base.closures import Substituting
from rieszflow.base.torch_modes import plain_arithmetic

Inputs = Sequence[Tensor]
Places = tuple[int, ...]  # Among the inputs.


class Block(NamedTuple):
    value: Callable[[Inputs], Tensor]
    reads: frozenset[int]  # The places of the inputs that it depends on.


@dataclass(frozen=True)
class Scalar:
    """One function of some tensors, in two forms."""

    blocks: Callable[[Inputs], Iterable[Block]]
    # The value, and those of the wanted gradients that come cheaply, by their places.
    quickly: Callable[[Inputs, Places], tuple[Tensor, dict[int, Tensor]]] | None = None


def differentiable(scalar: Scalar, inputs: Inputs, captured: Inputs = ()) -> Tensor:
    """The value. The gradients that autograd will ask for come from the same pass."""
    places = tuple(k for k, x in enumerate(inputs) if x.requires_grad and torch.is_grad_enabled())
    return evaluated(scalar, inputs, places, captured)[0]


def evaluated(
    scalar: Scalar, inputs: Inputs, places: Places, captured: Inputs = ()
) -> tuple[Tensor, ...]:
    """The value, and its gradients in the inputs at these `places`. All are differentiable.

    That is also so in the `captured` tensors, which the scalar reads beside its inputs.
    """
    if torch.is_grad_enabled():  # The caller may overwrite its tensors before the backward pass.
        inputs = [x.clone() for x in inputs]
    scalar = _with_captured(scalar, len(inputs), captured) if captured else scalar
    return _Evaluation.apply(scalar, places, *inputs, *captured)


class _Evaluation(torch.autograd.Function):
    @staticmethod
    def forward(scalar: Scalar, places: Places, *inputs: Tensor) -> tuple[Tensor, ...]:
        detached, known = [x.detach() for x in inputs], dict[int, Tensor]()
        with plain_arithmetic():
            value = inputs[0].new_zeros(())  # Of a derivative, only the gradients are used.
            if scalar.quickly:
                value, known = scalar.quickly(detached, places)
            known |= _block_gradients(scalar, detached, [k for k in places if k not in known])
        return value, *(known[k].to(inputs[k].dtype) for k in places)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        ctx.scalar, ctx.places, *tensors = inputs
        ctx.set_materialize_grads(False)
        ctx.count, ctx.dtype = len(tensors), output[0].dtype
        ctx.save_for_backward(*tensors, *output[1:])
        ctx.save_for_forward(*tensors, *output[1:])

    @staticmethod
    def backward(ctx: Any, of_value: Tensor | None, *of_gradients: Tensor | None) -> Any:
        needed = tuple(k for k, is_needed in enumerate(ctx.needs_input_grad[2:]) if is_needed)
        saved, vector = ctx.saved_tensors, dict(zip(ctx.places, of_gradients, strict=True))
        totals = _hessian_times(ctx, saved, vector, needed)
        if of_value is not None:
            for k, gradient in _gradients(ctx, saved, needed).items():
                totals[k] = of_value.to(gradient) * gradient + totals.get(k, 0)
        return None, None, *map(totals.get, range(ctx.count))

    @staticmethod
    def jvp(ctx: Any, _scalar: None, _places: None, *tangents: Tensor | None) -> Any:
        moves = {k: tangent for k, tangent in enumerate(tangents) if tangent is not None}
        # Torch turns forward mode off here, which would make jacfwd of jacfwd 0. This turns it on.
        with torch.inference_mode(False):
            saved = [unpack_dual(x).primal for x in ctx.saved_tensors]
            slope = saved[0].new_zeros((), dtype=ctx.dtype)
            if ctx.scalar.quickly:
                for k, gradient in _gradients(ctx, saved, (*moves,)).items():
                    slope = slope + (gradient * moves[k]).sum().to(slope)
            return slope, *_hessian_times(ctx, saved, moves, ctx.places).values()

    @staticmethod
    def vmap(info: Any, in_dims: Any, scalar: Scalar, places: Places, *inputs: Tensor) -> Any:
        batched = zip(inputs, in_dims[2:], strict=True)
        each = ([x] * info.batch_size if dim is None else x.unbind(dim) for x, dim in batched)
        results = [_Evaluation.apply(scalar, places, *one) for one in zip(*each, strict=True)]
        outputs = tuple(torch.stack(parts) for parts in zip(*results, strict=True))
        return outputs, (0,) * len(outputs)


def _gradients(ctx: Any, saved: Inputs, places: Places) -> dict[int, Tensor]:
    """Those that the forward pass has not given are computed now."""
    inputs, given = saved[: ctx.count], saved[ctx.count :]
    known = dict(zip(ctx.places, given, strict=True))
    if rest := tuple(k for k in places if k not in known):
        known |= zip(rest, _Evaluation.apply(ctx.scalar, rest, *inputs)[1:], strict=True)
    return {k: known[k] for k in places}


def _hessian_times(
    ctx: Any, saved: Inputs, vector: Mapping[int, Tensor | None], places: Places
) -> dict[int, Tensor]:
    """H v at these places. It is the gradient of the derivative along v, a sum of blocks again."""
    parts = {k: part for k, part in vector.items() if part is not None}
    if not (parts and places):
        return {}
    along = Scalar(partial(_blocks_along, ctx.scalar, (*parts,)))
    found = _Evaluation.apply(along, places, *saved[: ctx.count], *parts.values())
    return dict(zip(places, found[1:], strict=True))


def _blocks_along(scalar: Scalar, places: Places, inputs: Inputs) -> Iterator[Block]:
    """The inputs end with the vector's parts, one for each of the `places`."""
    count = len(inputs) - len(places)

    def slope(block: Block, pairs: list[tuple[int, int]], inputs: Inputs) -> Tensor:
        value = block.value(inputs[:count])
        gradients = _differentiated(value, [inputs[k] for k, _ in pairs], again=True)
        terms = (g * inputs[j] for g, (_, j) in zip(gradients, pairs, strict=True))
        return torch.stack([term.sum().double() for term in terms]).sum()

    for block in scalar.blocks(inputs[:count]):
        if pairs := [(k, j) for j, k in enumerate(places, count) if k in block.reads]:
            yield Block(partial(slope, block, pairs), block.reads | {j for _, j in pairs})


def _block_gradients(scalar: Scalar, inputs: Inputs, places: list[int]) -> dict[int, Tensor]:
    if not places:
        return {}
    with torch.inference_mode(False), torch.enable_grad():
        leaves = [x.clone().requires_grad_() for x in inputs]
        totals = {k: torch.zeros_like(inputs[k]) for k in places}
        for block in scalar.blocks(inputs):
            if read := [k for k in places if k in block.reads]:
                gradients = _differentiated(block.value(leaves), [leaves[k] for k in read], False)
                for k, gradient in zip(read, gradients, strict=True):
                    totals[k] += gradient
    return totals


def _differentiated(value: Tensor, inputs: Inputs, again: bool) -> Inputs:
    if not value.requires_grad:
        return [torch.zeros_like(x) for x in inputs]
    return torch.autograd.grad(value, inputs, create_graph=again, materialize_grads=True)


def _with_captured(scalar: Scalar, count: int, captured: Inputs) -> Scalar:
    """The same scalar as a function of its `count` inputs and then the captured tensors."""
    places = frozenset(range(count, count + len(captured)))

    def call(function: Callable[..., Any], inputs: Inputs, *arguments: Any) -> Any:
        with Substituting(captured, inputs[count:]):
            return function(inputs[:count], *arguments)

    def blocks(inputs: Inputs) -> Iterator[Block]:
        for block in call(lambda given: [*scalar.blocks(given)], inputs):
            yield Block(partial(call, block.value), block.reads | places)

    return Scalar(blocks, scalar.quickly and partial(call, scalar.quickly))
