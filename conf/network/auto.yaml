# mlp for at most 128 particles in more than 128 dimensions, and else local.
# Setting a key selects mlp.
width: null
depth: null
activation: null
frequencies: null
bandwidth: null
