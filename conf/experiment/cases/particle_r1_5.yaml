# @package _global_
defaults:
  - override /scheme: particle

r: 1.5
scheme:
  start_shape: square
