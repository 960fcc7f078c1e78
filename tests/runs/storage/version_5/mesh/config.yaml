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
  spline: true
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
  _target_: rieszflow.measures.Surface
  path: dart.obj
  n_points: 60
init:
  _target_: rieszflow.measures.Gaussian
  mean: null
  std: null
domain:
  _target_: rieszflow.Mesh
  path: dart.obj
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
t_end: 1
n_particles: 8
dim: null
seed: 0
resume: null
keep_networks: null
progress: false
