"""New samples of a run: through its maps, or by taking its steps again."""
