defaults:
  - override /init@_global_.init: uniform

_target_: rieszflow.measures.Picture
path: null
invert: false
n_points: null
black: null  # lightness from 0 to 1; null finds it
white: null
gamma: 1.0
page: null  # of particles.svg: a5 to a2, letter, or [width,height] in millimetres
margin: null  # millimetres
pen: null  # its width in millimetres
