_target_: rieszflow.measures.Smiley
n_points: null
