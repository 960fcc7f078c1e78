r: 1.0
tau: null
t_end: 2
n_particles: 6
dim: null
seed: 0
resume: null
keep_networks: null
progress: false
training:
  iterations: null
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
  _target_: rieszflow.Minimize
  tolerance: null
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
  width: null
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
  _target_: rieszflow.measures.Surface
  path: roof.obj
  n_points: 30
domain:
  _target_: rieszflow.Mesh
  path: roof.obj
logger: null
callbacks: null
