"""Training with Stable-Baselines3. Only this package needs the `train` extra."""

from importlib.util import find_spec

from aht_gym.errors import InputError

for _module in ("stable_baselines3", "sb3_contrib", "tensorboard"):
    if find_spec(_module) is None:
        raise InputError(
            f"Training needs {_module}, which comes with the train extra, aht-gym[train]. "
            'In the checkout, run: pip install ".[train]"'
        )
