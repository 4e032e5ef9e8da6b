"""The built-in problems, their Gymnasium ids, and the families that they come from.

Each family is a function that returns a `Model`; give that to `AHT-Custom-v2` for any size.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
