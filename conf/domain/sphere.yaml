defaults:
  - override /target@_global_.target: none

_target_: rieszflow.Sphere
dim: null  # of the space around it
radius: 1.0
# The columns of a table of places, if their names do not tell.
latitude: null
longitude: null
