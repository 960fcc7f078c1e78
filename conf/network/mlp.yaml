# The paper's deep network.
width: null  # 128
depth: 2
activation: silu  # or relu
frequencies: null  # random Fourier features of x; 64 for a target in up to 16 dimensions
bandwidth: null  # their typical frequency
