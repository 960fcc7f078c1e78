# @package _global_
# Four Gaussians merge in a harmonic well.
defaults:
  - override /target: none
  - override /init: diracs
  - override /functional: fokker_planck

init:
  points: [[-1.5, -1.5], [-1.5, 1.5], [1.5, -1.5], [1.5, 1.5]]
  std: 0.4
t_end: 1.0
n_particles: 10000
