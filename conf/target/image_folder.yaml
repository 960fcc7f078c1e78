defaults:
  - override /init@_global_.init: dirac

_target_: rieszflow.measures.ImageFolder
path: null
size: null  # a side, or [height,width]; by default the pictures' own, up to 64
given: null  # label, upper_half, lower_half, left_half, right_half
