_target_: lightning.pytorch.loggers.TensorBoardLogger
save_dir: null  # the run's folder
name: tensorboard
version: ""  # so that a resumed run goes on with the same curves
default_hp_metric: false
