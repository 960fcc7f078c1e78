"""What is to be solved: measures, functionals, domains, and the flows that are known exactly."""
