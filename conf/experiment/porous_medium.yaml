# @package _global_
# An atom spreads to Barenblatt's profile.
defaults:
  - override /target: none
  - override /functional: porous_medium

t_end: 1.0
