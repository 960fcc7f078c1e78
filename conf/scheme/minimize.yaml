_target_: rieszflow.Minimize
tolerance: 1.0e-4  # the share of D² that an iteration must gain
