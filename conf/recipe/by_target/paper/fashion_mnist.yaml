# @package _global_
defaults:
  - /recipe/by_target/paper/mnist@_global_
