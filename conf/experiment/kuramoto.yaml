# @package _global_
# Noisy phases on the circle, which align for functional.coupling > 2. Sweep that key.
defaults:
  - override /target: none
  - override /init: gaussian
  - override /domain: torus
  - override /functional: kuramoto

init:
  mean: [3.1416]
n_particles: 10000
t_end: 10.0
