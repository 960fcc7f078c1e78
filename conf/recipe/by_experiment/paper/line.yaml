# @package _global_
tau: 0.01
t_end: 5.0
