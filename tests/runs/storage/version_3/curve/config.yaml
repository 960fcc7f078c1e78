r: 1.0
tau: 0.1
t_end: 0.2
n_particles: 20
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
  _target_: rieszflow.Particle
  momentum: 0.0
  start_shape: square
  start_radius: 1.0e-09
  ramp: true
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
  _target_: rieszflow.measures.Diracs
  points:
  - - -1.0
    - 0.0
  - - 1.0
    - 0.0
  weights: null
target:
  _target_: rieszflow.measures.Smiley
  n_points: 60
domain:
  _target_: rieszflow.Curve
  length: null
logger: null
callbacks: null
