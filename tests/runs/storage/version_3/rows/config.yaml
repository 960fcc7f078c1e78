r: 1.0
tau: null
t_end: 4
n_particles: 6
dim: null
seed: 0
resume: null
keep_networks: null
progress: false
training:
  iterations: 5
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
  _target_: rieszflow.Generative
  components: 1
  embedding: null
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
  frequencies: null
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
  path: big.csv
  columns:
  - mass
  - count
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
domain: null
logger: null
callbacks: null
