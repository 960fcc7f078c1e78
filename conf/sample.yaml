defaults:
  - _self_
  - override hydra/job_logging: none

run: null
n: 10000
time: null
seed: 0
out: null
overwrite: false
trust: false

hydra:
  run:
    dir: .
  output_subdir: null
  help:
    template: |
      rieszflow-sample run=outputs/<run> [n=10000] [time=T] [seed=0] [out=FILE] [overwrite=true]

      Pushes n fresh starting points through a run's networks, to the end or to the step nearest
      to time T. FILE ends in .npy or .csv; by default it is samples.npy in the run's folder.
      A run with its own network needs trust=true, which lets that network's class be imported.
