_target_: rieszflow.kernels.Laplace
width: null
