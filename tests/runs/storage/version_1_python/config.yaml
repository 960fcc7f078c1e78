scheme: Particle(momentum=0.5, start_shape='square', start_radius=1e-09, ramp=True)
functional: WeightedSum(terms=[Discrepancy(), WeightedSum(terms=[Attraction()], weights=[0.1])],
  weights=[1.0, 1.0])
schedule: Piecewise(changes=[(0.2, 0.05)])
