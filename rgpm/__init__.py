"""Recursive Gaussian process regression that stays monotone, at a bounded cost per sample.

Names load on first use, so that importing the package costs nothing and needs no scikit-learn.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("RGPmRegressor")  # it needs an extra
