scheme:
  _target_: rieszflow.Minimize
  tolerance: null
network:
  width: null
  depth: null
  activation: null
  frequencies: null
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
  _target_: rieszflow.WeightedSum
  terms:
  - _target_: rieszflow.Potential
    function: rieszflow.exact.harmonic
  - _target_: rieszflow.Entropy
    diffusivity: 1.0
  weights:
  - 1.0
  - 1.0
schedule:
  _target_: rieszflow.Constant
target: null
init:
  _target_: rieszflow.measures.Gaussian
  mean:
  - 0.0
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
t_end: 2
save_at: null
n_particles: 100
dim: null
seed: 0
resume: null
keep_networks: null
progress: false
