_target_: rieszflow.measures.Diracs
points: [[-1.0, 0.0], [1.0, 0.0]]
weights: null
std: 0.0  # above 0, each atom is a Gaussian of this width
