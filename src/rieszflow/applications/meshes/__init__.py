"""Triangle meshes and polylines, as domains and as targets."""
