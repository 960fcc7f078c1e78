_target_: rieszflow.measures.Uniform
low: null
high: null
