defaults:
  - mnist
  - _self_

dataset: FashionMNIST
