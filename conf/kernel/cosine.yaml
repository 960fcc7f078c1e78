_target_: rieszflow.kernels.Cosine
coupling: 1.0
