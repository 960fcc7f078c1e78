"""The generative scheme: one network whose law flows."""
