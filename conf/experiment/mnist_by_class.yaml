# @package _global_
# Digits of the class that is asked for.
defaults:
  - mnist_generate
  - _self_

target:
  given: label
