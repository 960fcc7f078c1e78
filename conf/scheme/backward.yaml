_target_: rieszflow.Backward
