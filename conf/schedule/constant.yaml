_target_: rieszflow.Constant
