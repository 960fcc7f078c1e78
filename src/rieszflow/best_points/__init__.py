"""The schemes without time, which look for a minimiser of F."""
