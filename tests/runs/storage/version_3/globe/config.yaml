r: 1.0
tau: 0.1
t_end: 0.2
n_particles: 6
dim: null
seed: 0
resume: null
keep_networks: null
progress: false
training:
  iterations: 3
  first_iterations: null
  first_steps: 0
  batch_size: null
  learning_rate: null
  decay: true
  optimizer: adam
  optimizer_options: {}
trainer:
  precision: 32-true
  gradient_clip_val: null
  gradient_clip_algorithm: norm
  profiler: null
  accelerator: auto
  devices: 1
  num_nodes: 1
  timeout: 600
sums:
  method: auto
  n_slices: null
  tolerance: null
scheme:
  _target_: rieszflow.Backward
kernel:
  _target_: rieszflow.Riesz
  r: 1.0
functional:
  _target_: rieszflow.Discrepancy
schedule:
  _target_: rieszflow.Growing
  factor: null
  largest: null
network:
  width: 4
  depth: 2
  activation: silu
  frequencies: 2
  bandwidth: null
  ranks: false
init:
  _target_: rieszflow.measures.Gaussian
  mean: null
  std: null
target:
  _target_: rieszflow.measures.TableTarget
  standardize: auto
  within_range: true
  nearest_rows: false
  path: places.csv
  columns: null
  weight: null
  given: null
  drop_bad_rows: false
  header: null
  skip_rows: 0
  delimiter: null
  decimal: null
  encoding: null
  sheet: null
  key: null
domain:
  _target_: rieszflow.Sphere
  dim: null
  radius: 1.0
  latitude: null
  longitude: null
logger: null
callbacks: null
