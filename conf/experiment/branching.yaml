# @package _global_
# Example 3: a square collapses onto a line, and branches.
defaults:
  - override /network: mlp
  - override /target: none
  - override /init: uniform
  - override /functional: branching

init:
  low: [-2.0, -0.5]
  high: [-1.0, 0.5]
t_end: 2.0
# Free particles' explicit steps make the line 2τ thick, which blurs the order in which they branch
# off. The deep network's own error is larger than that.
tau: ${pick:${hydra:runtime.choices.scheme},{backward:0.0125,forward:${pick:${hydra:runtime.choices.network},{mlp:0.0125},0.002}},0.001}
