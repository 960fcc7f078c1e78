# @package _global_
defaults:
  - override /scheme: particle

r: 1
scheme:
  start_shape: square
