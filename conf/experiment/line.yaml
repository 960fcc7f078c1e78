# @package _global_
# One atom flows into another on the line.
defaults:
  - override /network: mlp
  - override /target: diracs
  - override /init: dirac
  - override /schedule: constant

target:
  points: [0.0]
init:
  center: -1.0
tau: 0.01
t_end: 1.0
