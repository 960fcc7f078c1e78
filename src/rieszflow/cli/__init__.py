"""The programs. Only they know Hydra, and they import torch no sooner than they must."""
