_target_: rieszflow.Attraction
