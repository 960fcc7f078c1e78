# @package _global_
defaults:
  - override /scheme: backward

r: 0.5
