# mlp for a flow of at most 128 images of more than 128 pixels, and else local.
# Setting a key selects mlp.
width: null
depth: null
activation: null
frequencies: null
bandwidth: null
