_target_: rieszflow.Particle
momentum: 0.0
start_shape: settled  # square, disc, ellipse, cross: the cloud that stands in for an atom
start_radius: 1.0e-9
ramp: true  # divide Euler steps in which the force changes much
