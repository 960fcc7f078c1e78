width: null
depth: 2
activation: silu  # or relu
frequencies: null  # random Fourier features of x
bandwidth: 8.0
