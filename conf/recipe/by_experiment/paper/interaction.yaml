# @package _global_
n_particles: 10000
network:
  width: ${pick:${dim},{1000:${pick:${hydra:runtime.choices.scheme},{forward:2048},256}},128}
  depth: 3
training:
  iterations: ${pick:${hydra:runtime.choices.scheme},{forward:25000},20000}
  first_iterations: ${.iterations}
  batch_size: ${pick:${dim},{10:5000,1000:500},6000}
  learning_rate: ${pick:${hydra:runtime.choices.scheme},{backward:5.0e-4},1.0e-3}
