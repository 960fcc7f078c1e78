# @package _global_
# Example 1.
defaults:
  - override /network: mlp
  - override /target: smiley
