# @package _global_
# An atom at the pole spreads over the sphere.
defaults:
  - override /domain: sphere

tau: 0.05
t_end: 4
