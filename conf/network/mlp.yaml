width: null
depth: 2
activation: silu  # or relu
frequencies: null  # random Fourier features of x
bandwidth: 8.0
ranks: false  # also show the network each coordinate's rank
