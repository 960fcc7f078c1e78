_target_: rieszflow.Minimize
tolerance: null  # the share of D² that an iteration must gain
