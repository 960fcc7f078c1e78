# @package _global_
tau: 0.5
t_end: 10000.0  # The paper gives no end, and last changes the step size at 6000.
schedule:
  changes: [[5, 1], [25, 2], [50, 3], [6000, 6]]
network:
  width: 2048
  depth: 2
training:
  iterations: ${pick:${hydra:runtime.choices.scheme},{backward:10000},1000}
  first_iterations: ${pick:${hydra:runtime.choices.scheme},{backward:20000},5000}
  first_steps: 2
