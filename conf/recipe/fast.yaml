# @package _global_
# Every setting that is null follows from the problem's scales.
