_target_: rieszflow.Forward
objective: quadratic  # or the paper's quotient
