scheme:
  _target_: rieszflow.Backward
  step: null
network:
  width: 8
  depth: 2
  activation: silu
  frequencies: 2
  bandwidth: null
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
  _target_: rieszflow.Constant
target:
  _target_: rieszflow.measures.Samples
  standardize: auto
  within_range: null
  drop_bad_rows: false
init:
  _target_: rieszflow.measures.Dirac
  center:
  - 0.0
  - 0.0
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
tau: 0.1
t_end: 0.2
save_at: null
n_particles: 40
dim: null
seed: 0
resume: null
keep_networks: null
progress: false
