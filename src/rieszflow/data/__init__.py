"""What any flow is given: a target, a start and a region, as plain points."""
