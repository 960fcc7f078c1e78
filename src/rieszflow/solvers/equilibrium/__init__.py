"""The minimiser of a free energy: π ∝ exp(−V/θ), reached without following the flow."""
