width: null
depth: 2
activation: silu  # or relu
frequencies: null  # random Fourier features of x
bandwidth: null  # their typical frequency
ranks: false  # also show the network each coordinate's rank
spline: true  # on a line, add a spline with a knot at each particle
