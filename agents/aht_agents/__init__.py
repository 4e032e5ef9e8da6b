"""Agents for aht-gym: the baselines, the planner, and policies that were trained and saved.

The names load on first use, so that the command line starts quickly and torch is imported only
to train.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
