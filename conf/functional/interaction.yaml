_target_: rieszflow.Interaction
