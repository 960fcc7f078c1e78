_target_: rieszflow.Forward
objective: quadratic  # or the paper's quotient
step: null  # the path of your subclass of rieszflow.ForwardStep
