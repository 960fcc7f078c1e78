# @package _global_
# The explosion of an atom: the paper's Figures 3 and 4.
defaults:
  - override /network: mlp
  - override /target: none

tau: 0.05
t_end: 0.6
