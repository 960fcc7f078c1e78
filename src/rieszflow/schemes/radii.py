"""The end of an explosion's training: Gauss–Newton steps in the gate that sets the radii.

The objective is flat in the fine modes of the radial profile, and nearly collinear hidden units
make them flatter still for Adam. Least squares removes the second cause, and momentum the first.
"""

import math
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from rieszflow.networks.layers import tensors_of

if TYPE_CHECKING:
    from rieszflow.schemes.neural_step import NeuralStep

_MOST_FITS = 25  # More hardly lower the radial error.
_UPDATES_PER_FIT = 6  # So that a short training stays short.
_RATE = 1.5  # Over the curvature along a dilation, which is the stiffest mode.
_DILATION = 0.05  # By which that curvature is measured.
_VALUE_NOISE = 3e-4  # Of the mean square move. One batch cannot tell a smaller rise from a fall.
_MOMENTUM = 0.8  # The finest modes are some ten times flatter.
_FIRST_BATCH = -10  # Earlier numbers belong to the probing and closing batches.


@torch.no_grad()
def refine_radii(step: "NeuralStep") -> None:
    """Each fit has a new batch. They are undone if the objective on yet another has risen."""
    network, fits = step.network, min(_MOST_FITS, len(step.losses) // _UPDATES_PER_FIT)
    if not fits:
        return
    kept, output = tensors_of(network), step.output(step.probe)
    (before, pull), wider = step.pull(output), step.pull((1 + _DILATION) * output)[1]
    square = step.mean(output.square())
    curvature = step.mean((wider - pull) * output) / (_DILATION * square or 1)
    rate = _RATE / max(1, curvature)
    move: Tensor | float = 0.0
    for fit in range(fits):
        batch, share = step.draw(_FIRST_BATCH - fit), math.cos(math.pi / 2 * fit / fits) ** 2
        change = step.pull(step.output(batch), batch)[1] * (-rate * share)
        features = step.features[batch.own]
        move = network.move_scatter(features, batch.z, change, step.ranks.sum, _MOMENTUM * move)
    if not step.value(step.output(step.probe)) < before + _VALUE_NOISE * square:
        network.load_state_dict(kept)
