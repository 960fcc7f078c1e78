"""Triangle meshes and polylines."""
