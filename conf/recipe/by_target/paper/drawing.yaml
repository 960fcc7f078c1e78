# @package _global_
tau: 0.5
t_end: 100.0
n_particles: 6000
training:
  iterations: ${pick:${hydra:runtime.choices.scheme},{backward:10000},1000}
  first_iterations: ${pick:${hydra:runtime.choices.scheme},{backward:20000},5000}
  first_steps: 2
