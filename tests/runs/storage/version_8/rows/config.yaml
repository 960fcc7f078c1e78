scheme:
  _target_: rieszflow.Generative
  components: null
  embedding: null
  trees: null
  rules: true
network:
  width: null
  depth: null
  activation: null
  frequencies: null
  bandwidth: null
  ranks: null
  spline: null
training:
  iterations: null
  first_iterations: null
  first_steps: 0
  batch_size: null
  learning_rate: null
  decay: true
  optimizer: null
  optimizer_options: {}
kernel:
  _target_: rieszflow.Riesz
  r: 1.0
r: 1.0
functional:
  _target_: rieszflow.Discrepancy
  kernel: null
schedule:
  _target_: rieszflow.Growing
  factor: null
  largest: null
target:
  _target_: rieszflow.applications.tables.python_sources.Samples
  standardize: auto
  within_range: null
  drop_bad_rows: false
init:
  _target_: rieszflow.problem.starts.Gaussian
  mean: null
  std: null
domain: null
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
  log_every_n_steps: null
callbacks: []
logger: null
tau: null
t_end: null
save_at: null
n_particles: 20
dim: null
seed: 0
resume: null
keep_networks: null
progress: false
