_target_: rieszflow.Conv
channels: 32
