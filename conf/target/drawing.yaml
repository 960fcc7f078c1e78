_target_: rieszflow.measures.Drawing
path: null  # null is the built-in drawing
invert: false
n_points: null
black: null  # lightness from 0 to 1; null finds it
white: null
gamma: 1.0
page: null  # of particles.svg: a5 to a2, letter, or [width,height] in millimetres
margin: null  # millimetres
pen: null  # its width in millimetres
