_target_: rieszflow.kernels.InverseMultiquadric
width: null
