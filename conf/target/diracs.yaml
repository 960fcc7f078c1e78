defaults:
  - override /init@_global_.init: dirac

_target_: rieszflow.measures.Atoms
points: [[-1.0, -1.0], [1.0, 1.0]]
weights: null
