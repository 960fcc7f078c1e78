"""Wasserstein gradient flows of MMD with Riesz kernels.

Names load on first use, so that `mmd2` does not wait for Lightning, nor `--help` for torch.
"""

import lazy_loader

# `__init__.pyi` lists the names, for type checkers too.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
