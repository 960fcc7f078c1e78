# @package _global_
# Example 2: two atoms flow to the other diagonal.
defaults:
  - override /network: mlp
  - override /target: diracs
  - override /init: diracs

init:
  points: [[-1.0, 1.0], [1.0, -1.0]]
t_end: 120.0
