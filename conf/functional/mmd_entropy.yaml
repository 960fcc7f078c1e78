# D² + temperature · ∫ ρ log ρ
_target_: rieszflow.FreeEnergy
energy: {_target_: rieszflow.Discrepancy}
temperature: 0.001
