# @package _global_
# From uniform noise to the first 100 digits.
defaults:
  - override /network: mlp
  - override /target: mnist
  - override /init: uniform
