defaults:
  - override /init@_global_.init: uniform

_target_: rieszflow.measures.Picture
path: null
invert: false
n_points: null
