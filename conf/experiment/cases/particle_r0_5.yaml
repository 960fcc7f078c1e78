# @package _global_
defaults:
  - override /scheme: particle

r: 0.5
scheme:
  start_shape: square
