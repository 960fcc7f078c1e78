_target_: rieszflow.WeightedSum
terms:
  - _target_: rieszflow.Interaction
  - _target_: rieszflow.Attraction
weights: [1.0, 1.0]
