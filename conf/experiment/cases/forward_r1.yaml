# @package _global_
defaults:
  - override /scheme: forward

r: 1
