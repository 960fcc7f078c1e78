_target_: rieszflow.measures.Dirac
center: null
