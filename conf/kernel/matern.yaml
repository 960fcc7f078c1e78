_target_: rieszflow.kernels.Matern
width: null
