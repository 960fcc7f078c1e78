# @package _global_
# Example 1.
defaults:
  - override /target: smiley
