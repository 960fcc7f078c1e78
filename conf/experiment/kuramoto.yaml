# @package _global_
# Noisy phases on the circle, which align for kernel.coupling > 2. Sweep that key.
defaults:
  - override /target: none
  - override /init: gaussian
  - override /domain: torus
  - override /kernel: cosine
  - override /functional: interaction_entropy

kernel:
  coupling: 3.0
init:
  mean: [3.1416]
n_particles: 5000
t_end: 10.0
