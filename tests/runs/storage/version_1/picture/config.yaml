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
  iterations: null
  first_iterations: null
  first_steps: 0
  batch_size: null
  learning_rate: null
  decay: true
sums:
  method: auto
  n_slices: null
scheme:
  _target_: rieszflow.Particle
  momentum: 0.3
  start_shape: square
  start_radius: 1.0e-09
  ramp: true
kernel:
  _target_: rieszflow.Riesz
  r: 1.0
functional:
  _target_: rieszflow.Discrepancy
schedule:
  _target_: rieszflow.Constant
network:
  width: null
  depth: 2
  activation: silu
  frequencies: null
  bandwidth: 8.0
  ranks: false
init:
  _target_: rieszflow.measures.Uniform
  low: null
  high: null
target:
  _target_: rieszflow.measures.Picture
  path: p.png
  invert: false
  n_points: 20
trainer:
  accelerator: auto
  devices: 1
  num_nodes: 1
  timeout: 600
logger: null
