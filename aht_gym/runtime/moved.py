"""Modules and classes that released pickles name, and where they are now."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MODULES = {
    "distributions": "models.distributions",
    "errors": "checks.errors",
    "evaluation.risk": "evaluation.risk_results",
    "fitted": "models.fitted",
    "live": "api.live",
    "model": "models.model",
    "problem": "problems.fixed_horizon",
    "quantising": "models.quantising",
    "scoring": "api",
    "scoring.replay": "api.replay",
    "sequential": "problems.sequential",
    "theory.converse": "bounds.converse",
    "theory.floors": "bounds.error_floors",
    "theory.risk_floors": "bounds.risk_floors",
}
_CLASSES = {"Chance": "Probability"}


class _Finder(MetaPathFinder, Loader):
    """Answers for an old module with one that looks its names up in the new module."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "aht_gym" or old not in _MODULES:
            return None
        return ModuleSpec(name, self, is_package=old == "scoring")

    def exec_module(self, module: ModuleType) -> None:
        new = import_module(f"aht_gym.{_MODULES[module.__name__.partition('.')[2]]}")
        vars(module)["__getattr__"] = lambda name: getattr(new, _CLASSES.get(name) or name)


def keep_old_names() -> None:
    sys.meta_path.append(_Finder())
