_target_: rieszflow.Backward
step: null  # the path of your subclass of rieszflow.BackwardStep
