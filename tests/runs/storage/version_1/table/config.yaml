r: 1.0
tau: 0.1
t_end: 0.2
n_particles: 4
dim: null
seed: 0
resume: null
keep_networks: null
progress: true
training:
  iterations: 10
  first_iterations: null
  first_steps: 0
  batch_size: null
  learning_rate: null
  decay: true
sums:
  method: auto
  n_slices: null
scheme:
  _target_: rieszflow.Backward
kernel:
  _target_: rieszflow.Riesz
  r: 1.0
functional:
  _target_: rieszflow.Discrepancy
schedule:
  _target_: rieszflow.Constant
network:
  width: 4
  depth: 2
  activation: silu
  frequencies: 2
  bandwidth: 8.0
  ranks: true
init:
  _target_: rieszflow.measures.Dirac
  center: null
target:
  _target_: rieszflow.measures.TableTarget
  standardize: true
  nearest_rows: true
  path: t.csv
  columns: null
  weight: count
  drop_bad_rows: false
  header: null
  skip_rows: 0
  delimiter: null
  decimal: null
  encoding: null
  sheet: null
  key: null
trainer:
  accelerator: auto
  devices: 1
  num_nodes: 1
  timeout: 600
logger: null
