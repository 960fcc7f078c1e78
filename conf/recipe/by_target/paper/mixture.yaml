# @package _global_
# The paper gives no step size here; this is that of its other small examples.
tau: 0.1
t_end: 48.0
