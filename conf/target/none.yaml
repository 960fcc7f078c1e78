# @package _global_
defaults:
  - override /init: dirac
  - override /functional: interaction
  - override /schedule: constant

target: null
