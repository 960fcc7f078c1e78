# ∫ ρ log ρ − χ · Interaction. The second weight is −χ, and from χ > 4 on the flow blows up.
_target_: rieszflow.WeightedSum
terms:
  - _target_: rieszflow.Entropy
  - _target_: rieszflow.Interaction
    kernel: {_target_: rieszflow.kernels.Log}
weights: [1.0, -2.0]
