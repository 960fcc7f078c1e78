scheme:
  _target_: rieszflow.Minimize
  tolerance: null
network:
  width: null
  depth: 2
  activation: silu
  frequencies: null
  bandwidth: null
  ranks: false
training:
  iterations: null
  first_iterations: null
  first_steps: 0
  batch_size: null
  learning_rate: null
  decay: true
  optimizer: adam
  optimizer_options: {}
kernel:
  _target_: rieszflow.Riesz
  r: 1.0
r: 1.0
functional:
  _target_: rieszflow.Discrepancy
schedule:
  _target_: rieszflow.Growing
  factor: null
  largest: null
target:
  _target_: rieszflow.measures.TableTarget
  path: t.csv
  columns:
  - mass
  - length
  weight: null
  drop_bad_rows: false
  header: null
  skip_rows: 0
  delimiter: null
  decimal: null
  encoding: null
  sheet: null
  key: null
  standardize: auto
  within_range: true
  nearest_rows: false
init:
  _target_: rieszflow.measures.Gaussian
  mean: null
  std: null
sums:
  method: auto
  n_slices: null
  tolerance: null
trainer:
  accelerator: cpu
  devices: 1
  num_nodes: 1
  timeout: 600.0
  precision: 32-true
  gradient_clip_val: null
  gradient_clip_algorithm: norm
  profiler: null
callbacks: []
logger: null
tau: null
t_end: 2
n_particles: 6
dim: null
seed: 0
resume: null
keep_networks: null
progress: false
