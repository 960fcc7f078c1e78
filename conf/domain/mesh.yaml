defaults:
  - override /target@_global_.target: surface

_target_: rieszflow.Mesh
path: null  # PLY, OBJ, STL, OFF, GLB or DXF, or a table of a polyline's points
