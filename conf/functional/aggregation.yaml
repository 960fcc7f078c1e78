# Repulsion at short range, and attraction at long range. Each term has its own kernel.
_target_: rieszflow.WeightedSum
terms:
  - _target_: rieszflow.Interaction
    kernel: {_target_: rieszflow.Riesz, r: 0.5}
  - _target_: rieszflow.Interaction
    kernel: {_target_: rieszflow.Riesz, r: 1.5}
weights: [1.0, -1.0]
