# @package _global_
tau: 0.1
t_end: 50.0
