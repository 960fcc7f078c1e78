"""The default optimiser of a deep network: L-BFGS from one Gauss–Newton block for each layer.

The transport cost's Hessian in the output is known. So for a linear layer with inputs A, one row a
particle, that in the weights is about AᵀDA/N ⊗ GᵀG/N (K-FAC). D is each particle's curvature, as
its own gradients have shown it. G is the gain from the layer to the output in a random direction.
"""

import math
from typing import Any

import torch
from torch import Tensor, nn

from rieszflow.solvers.networks.deep import RIDGE, DeepTransport
from rieszflow.solvers.networks.layers import inverse_gram
from rieszflow.solvers.training.lbfgs import Lbfgs, Point, dot
from rieszflow.solvers.training.preconditioner import by_stiffness
from rieszflow.solvers.training.quasi_newton import FIRST_STEP, QuasiNewton, unflattened

_STRICTNESS = 0.1  # On the tolerance. A network's errors are smooth, so they add up over the steps.
_HIDDEN_RIDGE = 1e-2  # Less would ask for changes that are too large for a linear model.
_LEAST_SHARE = 0.01  # Of the hidden layers in a step, where the last layer could take it alone.
_NEW_BLOCKS = (0, 3, 12, 25)  # The blocks are made anew before these updates, at the cost of two.


class GaussNewton(QuasiNewton):
    """It must `observe` the network's output, at which `landings` and `lr` apply."""

    def __init__(
        self, parameters: list[Any], network: DeepTransport, z: Tensor, generator: torch.Generator,
        **options: Any,
    ) -> None:  # fmt: skip
        super().__init__(parameters, **options)
        self._network, self._z, self._generator, self._count = network, z, generator, 0
        self._outputs, self._latest = Lbfgs(self._search.resolution), list[Point]()

    def observe(self, output: Tensor, gradient: Tensor) -> Tensor:
        """A hook on the output's gradient. It returns what the layers are to get in its place."""
        self._latest = [self._proximal(Point(output, math.nan, gradient))]
        return self._latest[0].gradient

    def _learn_from(self, trial: Point) -> None:
        self._search.learn_from(trial)
        if self._latest:  # A subclass's loss may call the network in its own way.
            self._outputs.learn_from(self._latest.pop()._replace(loss=trial.loss))

    def _proposal(self, best: Point) -> tuple[Tensor, bool]:
        search, output = self._search, self._outputs.best
        if self._count in _NEW_BLOCKS:
            self._factors = self._blocks()
        self._count += 1
        step = search.newton_step(self._inverse, best.gradient)
        moves = output.weights if output else torch.ones_like(self._z[:, 0])
        measures = step.norm(), dot(step, best.gradient), moves.norm(), best.weights.norm()
        length, decrement, size, weights = torch.stack(measures).tolist()
        if decrement > 0 and not search.pairs:  # Its root is the step's RMS change of the output.
            search.longest = min(search.longest, length * FIRST_STEP / decrement**0.5)
        # Where a layer's gain has all but vanished, its block asks for a huge change.
        fraction = min(search.fraction(length), FIRST_STEP * weights / (length or 1))
        least = (_STRICTNESS * self.tolerance * size) ** 2
        # A trial that failed may have gone so far that the curvature seems huge.
        is_solved = (
            self._count > 1 and search.longest == math.inf and decrement * len(moves) <= least
        )
        if output and (is_solved or self.is_done):
            self.residual = float(self._row_step(self._outputs).norm()) / (size or 1)
        return (fraction * step).nan_to_num_(0, 0, 0), is_solved

    def _blocks(self) -> dict[nn.Linear, tuple[Tensor | None, Tensor]]:
        """For each layer an L and an R, with which its block's inverse maps W to LLᵀ W RRᵀ."""
        network, rows = self._network, self._network.some_rows
        with torch.enable_grad(), network.recording() as calls:
            output = network.at_particles(rows, self._z[rows])
        signs = torch.randint(2, output.shape, generator=self._generator).to(output) * 2 - 1
        calls = {
            k: call for k, call in calls.items() if all(p.requires_grad for p in k.parameters())
        }
        outputs = [own for _, own in calls.values()]
        gains = torch.autograd.grad(output, outputs, signs, materialize_grads=True) if calls else ()
        scales, share, factors = torch.ones_like(self._z[:, :1]), 1.0, {}
        if self._outputs.pairs:
            scales = by_stiffness(self._outputs.pairs)(scales).sqrt()
        scales, best = scales[rows], self._outputs.best
        # At first GᵀG is replaced by a multiple of I, which changes the map more smoothly. With
        # latents it stays so, as a closer fit would follow their noise.
        is_hard = self._count > 0 and not network.randomness
        for (layer, (inputs, _)), gain in reversed([*zip(calls.items(), gains, strict=True)]):
            gain = gain.flatten(0, -2)
            inputs = inputs / scales if len(inputs) == len(scales) else inputs
            is_last = layer is network.output_layer
            root = inverse_gram(inputs, RIDGE if is_last else _HIDDEN_RIDGE)
            rate = 1.0 if is_last else share / max(1, len(calls) - 1)
            if is_last and best and (wanted := best.gradient[rows] * scales).any():
                # The hidden layers' share is the part of the gradient that the last cannot follow.
                followed = ((inputs @ root).T @ wanted).square().sum() / wanted.square().sum()
                share = max(_LEAST_SHARE, 1 - float(followed) / len(inputs))
            left = inverse_gram(gain, _HIDDEN_RIDGE) if is_hard and not is_last else None
            square = float((gain if left is None else gain @ left).square().sum()) / len(output)
            rank = min(network.dim, layer.out_features)
            factors[layer] = left, root * (square and rate * rank / square) ** 0.5
        return factors

    def _inverse(self, vector: Tensor) -> Tensor:
        """The blocks' inverse times a vector. Weights in no linear layer have the identity."""
        parameters, result = self.param_groups[0]["params"], vector.clone()
        parts = dict(zip(parameters, unflattened(result, parameters), strict=True))
        for layer, (left, root) in self._factors.items():
            own = [parts[p].view(layer.out_features, -1) for p in layer.parameters()]
            product = torch.cat(own, 1) @ root
            product = (product if left is None else left @ (left.T @ product)) @ root.T
            for part, new in zip(own, product.split(layer.in_features, 1), strict=True):
                part.copy_(new)
        return result
