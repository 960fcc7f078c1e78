# @package _global_
# Figure 1. target.path takes another picture.
defaults:
  - override /network: mlp
  - override /target: drawing
