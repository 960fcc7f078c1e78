"""Flows that are known in closed form. They measure runs; no scheme may read them."""
