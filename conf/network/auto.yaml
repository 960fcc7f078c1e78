# Local features for the backward and forward schemes. Setting a key selects network=mlp.
width: null
depth: null
activation: null
frequencies: null
bandwidth: null
ranks: null
spline: null
