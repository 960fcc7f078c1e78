defaults:
  - override /init@_global_.init: dirac

_target_: rieszflow.measures.Mixture
measures:
  circle:
    _target_: rieszflow.measures.Outline
    shape: circle
  square:
    _target_: rieszflow.measures.Outline
    shape: square
weights: null
