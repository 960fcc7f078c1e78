scheme:
  _target_: rieszflow.Forward
  objective: quadratic
network:
  width: 4
  depth: 2
  activation: silu
  frequencies: 2
  bandwidth: null
  ranks: false
  spline: true
training:
  iterations: 3
  first_iterations: null
  first_steps: 0
  batch_size: null
  learning_rate: null
  decay: true
  optimizer: adam
  optimizer_options: {}
kernel:
  _target_: rieszflow.kernels.Matern
  width: 0.96
r: 1.0
functional:
  _target_: rieszflow.Discrepancy
schedule:
  _target_: rieszflow.Growing
  factor: null
  largest: null
target:
  _target_: rieszflow.measures.Samples
  standardize: auto
  within_range: true
init:
  _target_: rieszflow.measures.Gaussian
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
callbacks: []
logger: null
tau: null
t_end: 0.6
n_particles: 10
dim: null
seed: 0
resume: null
keep_networks: null
progress: false
