# @package _global_
defaults:
  - override /init: dirac
  - override /functional: interaction

target: null
