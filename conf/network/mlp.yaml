# The paper's deep network.
width: null  # 128
depth: 2
activation: silu  # or relu
frequencies: null  # random Fourier features of x; 64 where a flow has fine detail
bandwidth: null  # their typical frequency
