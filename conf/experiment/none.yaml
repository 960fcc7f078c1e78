# @package _global_
# No experiment: the groups' own defaults.
