defaults:
  - override /init@_global_.init: gaussian

_target_: rieszflow.measures.Surface
path: ${oc.select:domain.path,null}
n_points: null
