_target_: rieszflow.FreeEnergy
energy:
  _target_: rieszflow.Interaction
temperature: 1.0
