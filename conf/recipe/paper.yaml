# @package _global_
# The paper's appendix. by_target/ and by_experiment/ hold what differs from this.
defaults:
  - override /schedule: piecewise

network:
  width: 128
  depth: 4
  activation: relu
  frequencies: 0
training:
  iterations: 2000
  first_iterations: 4000
  first_steps: 10
  learning_rate: 1.0e-3
  decay: false
