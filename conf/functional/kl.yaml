_target_: rieszflow.KL
log_density: rieszflow.exact.ring  # the dotted path of log π
