# E V + temperature · ∫ ρ log ρ. The function may be the dotted path of your own V.
_target_: rieszflow.FreeEnergy
energy: {_target_: rieszflow.Potential, function: rieszflow.exact.harmonic}
temperature: 1.0
