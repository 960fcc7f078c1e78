defaults:
  - _self_
  - override hydra/job_logging: none

run: null
n: null  # 10000
points: null
time: null
seed: 0
given: null
out: null
overwrite: false
trust: false

hydra:
  run:
    dir: .
  output_subdir: null
  help:
    template: |
      rieszflow-sample run=outputs/<run> [n=10000 | points=TABLE] [given=...] [time=T] [seed=0] [out=FILE]

      Draws n new samples from a run. FILE ends in .npy, .csv, .tsv or .parquet, or in
      .png for a grid of images or a corner plot. By default it is samples.npy in the run's folder,
      or for whole rows a file like the table's. An existing file is kept unless overwrite=true.

      A conditional run needs given: a value, a list such as [0.3,12], or the path of a table of
      observations or of a picture. For a flow, time=T stops at the nearest step.
      With points=TABLE, it pushes that file's rows in place of fresh ones, by default to pushed.npy.
      For a generator, time=0 gives the samples of its start.
      A run with its own network or energy needs trust=true, which lets that code be imported.
