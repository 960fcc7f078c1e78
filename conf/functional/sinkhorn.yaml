_target_: rieszflow.Sinkhorn
blur: null  # a length; null follows from the target
