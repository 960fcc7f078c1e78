_target_: rieszflow.Select
annealing: null  # sweeps before the plain exchanges
