"""Gymnasium environments for fixed-horizon active hypothesis testing.

Importing the package registers the environments. The names in `__init__.pyi` load on first use, so
the import costs little more than Gymnasium's own.
"""

import lazy_loader

from aht_gym.catalog import entries

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

entries.register_envs()
