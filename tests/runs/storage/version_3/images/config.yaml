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
  components: null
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
  _target_: rieszflow.Conv
  channels: 1
init:
  _target_: rieszflow.measures.Dirac
  center: null
target:
  _target_: rieszflow.measures.ImageFolder
  path: pics
  size: null
  given: label
domain: null
logger: null
callbacks: null
