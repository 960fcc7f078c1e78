_target_: rieszflow.measures.Diracs
points: [[-1.0, 0.0], [1.0, 0.0]]
weights: null
