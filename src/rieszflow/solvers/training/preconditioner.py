"""What L-BFGS starts from: a matrix for each particle, learnt from that particle's own pairs."""

import torch

from rieszflow.solvers.training.lbfgs import Matrix, Pairs

_SMOOTH = 2  # Curvatures up to so many times the transport cost's are left to L-BFGS.
_STIFFEST = 1e7  # In that unit. Under a greater one, moves are lost in float32's rounding.
_LATEST_PAIRS = 4  # A particle's surroundings change, so older ones tell nothing of it.
_SCALE_RANGE = (1e-4, 1e2)  # Relative to the cloud's.


def by_stiffness(pairs: Pairs) -> Matrix:
    """‖s‖/‖y‖ for each row. In a clump, or on a row of the data, F is stiffer than in a tail."""
    latest = pairs[-_LATEST_PAIRS:]
    moves = torch.stack([s.norm(dim=1) for s, _, _ in latest]).norm(dim=0)
    changes = torch.stack([y.norm(dim=1) for _, y, _ in latest]).norm(dim=0)
    scales = (moves / changes * (changes.norm() / moves.norm())).nan_to_num(1)
    return scales.clamp_(*_SCALE_RANGE)[:, None].mul


def along_kinks(pairs: Pairs, lr: float) -> Matrix:
    """(I + Σ κ nnᵀ)⁻¹ for each row, over its recent moves s and changes of gradient y.

    Across a kink, y is along the kink's normal n, and the curvature κ = ‖y‖/‖s‖ grows as the moves
    shrink. So moves along n die out, and all others stay free. `lr` is the unit of 1/κ.
    """
    s, y = (torch.stack(rows, 1).double() for rows in [*zip(*pairs, strict=True)][:2])
    changes, moves = (rows.norm(dim=2, keepdim=True) for rows in (y, s))
    curvatures = (lr * changes / moves - _SMOOTH).nan_to_num(0, 0).clamp(0, _STIFFEST)
    normals = y * (curvatures.sqrt() / changes).nan_to_num(0)
    gram = normals @ normals.mT + torch.eye(len(pairs)).to(y)
    duals = torch.linalg.solve_ex(gram, normals).result  # Woodbury's identity.
    return lambda rows: (rows - (duals * (normals * rows[:, None]).sum(2, True)).sum(1)).float()
