# @package _global_
# From uniform noise to the first 100 digits.
defaults:
  - override /target: mnist
  - override /init: uniform
