# @package _global_
# With -m, the paper's Figure 4: each scheme for each r that it can take, over three seeds.
defaults:
  - interaction
  - _self_

hydra:
  sweeper:
    params:
      +experiment/cases: glob(*)
      seed: 0,1,2
