# @package _global_
# Completions of a digit whose lower half is hidden.
defaults:
  - mnist_generate
  - _self_

target:
  given: upper_half
