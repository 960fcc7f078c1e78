# Logs each update's loss and rates to lightning/step_<n>/metrics.csv in the run's folder.
learning_rate:
  _target_: lightning.pytorch.callbacks.LearningRateMonitor
