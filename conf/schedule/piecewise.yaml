_target_: rieszflow.Piecewise
changes: []  # pairs [from this time, this step size]
