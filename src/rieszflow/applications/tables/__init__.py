"""Tables as targets: their files, their columns, and their rows given back."""
