_target_: rieszflow.measures.Gaussian
mean: null
std: null
