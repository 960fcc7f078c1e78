# @package _global_
# Example 4: the MMD barycenter of a circle and a square.
defaults:
  - override /network: mlp
  - override /target: mixture
  - override /functional: barycenter
