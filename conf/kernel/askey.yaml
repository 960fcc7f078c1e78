_target_: rieszflow.kernels.Askey
radius: 1.0
power: 4.0
