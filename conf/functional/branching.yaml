_target_: rieszflow.Branching
