"""Sets of images, of which each is one point."""
