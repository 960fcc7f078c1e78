_target_: rieszflow.kernels.InversePower
power: 1.0
