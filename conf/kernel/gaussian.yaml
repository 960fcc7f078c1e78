_target_: rieszflow.kernels.Gaussian
width: null
