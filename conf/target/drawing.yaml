_target_: rieszflow.measures.Drawing
path: null  # null is the built-in drawing
invert: false
n_points: null
