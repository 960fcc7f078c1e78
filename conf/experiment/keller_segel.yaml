# @package _global_
# Diffusion against attraction. With functional.weights=[1,-6] it blows up.
defaults:
  - override /target: none
  - override /init: gaussian
  - override /functional: keller_segel

t_end: 1.0
