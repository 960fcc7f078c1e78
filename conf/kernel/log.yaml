_target_: rieszflow.kernels.Log
