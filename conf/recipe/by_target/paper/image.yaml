# @package _global_
defaults:
  - /recipe/by_target/paper/drawing@_global_
