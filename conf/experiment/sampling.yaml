# @package _global_
# Draws from eight uneven Gaussians on a ring. For your own π, set functional.log_density.
defaults:
  - override /target: none
  - override /init: gaussian
  - override /functional: kl
  - override /scheme: minimize

n_particles: 10000
