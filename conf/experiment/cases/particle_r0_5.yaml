# @package _global_
defaults:
  - override /scheme: particle

r: 0.5
