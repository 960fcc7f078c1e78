# @package _global_
# From grey to the first 100 digits.
defaults:
  - override /network: mlp
  - override /target: mnist
