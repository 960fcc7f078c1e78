_target_: rieszflow.Adaptive
tolerance: 0.01  # the wanted distance from the true flow, in standard deviations of the target
