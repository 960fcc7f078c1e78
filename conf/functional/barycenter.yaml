_target_: rieszflow.Barycenter
