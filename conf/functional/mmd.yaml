_target_: rieszflow.Discrepancy
