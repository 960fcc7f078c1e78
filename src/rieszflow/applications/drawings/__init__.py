"""One picture, whose ink is a density in the plane: stippling and pen plots."""
