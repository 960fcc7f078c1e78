_target_: rieszflow.Kuramoto
coupling: 3.0
