"""Scripts that print the tables in docs/. Run them with nothing else running."""
