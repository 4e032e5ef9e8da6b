"""Every public function and class documents and types its parameters and its result."""

import importlib
import inspect
import re
from importlib.util import find_spec

import pytest

PACKAGES = ["aht_gym", "aht_gym.theory", "aht_gym.catalog", "aht_agents"]
PACKAGES += ["aht_gym.jax"] if find_spec("jax") else []
ENVS = ["aht_gym.envs.single:HypothesisTestingEnv", "aht_gym.envs.sequential:SequentialTestingEnv"]
NAMES = [f"{x}:{name}" for x in PACKAGES for name in importlib.import_module(x).__all__]


@pytest.mark.parametrize("name", NAMES + ENVS)
def test_parameters_and_results_are_typed_and_documented(name):
    module, attribute = name.split(":")
    if module == "aht_agents" and not find_spec("sb3_contrib"):
        pytest.skip("needs the train extra")
    value = getattr(importlib.import_module(module), attribute)
    assert value.__doc__
    is_warning = inspect.isclass(value) and issubclass(value, Exception)
    if not callable(value) or is_warning:
        return
    signature = inspect.signature(value)
    for parameter in signature.parameters.values():
        if not parameter.name.startswith("_"):
            assert parameter.annotation is not parameter.empty
            assert not re.fullmatch(r"(typing\.)?Any", str(parameter.annotation))
            assert re.search(rf"\b{parameter.name}\b", value.__doc__), parameter.name
    if inspect.isfunction(value) and signature.return_annotation is not None:
        assert "Any" not in str(signature.return_annotation)
        assert "Returns:" in value.__doc__


@pytest.mark.parametrize("env", ENVS)
def test_a_vector_env_names_the_options_of_its_single_env(env):
    import gymnasium as gym

    spec = next(x for x in gym.registry.values() if x.entry_point == env)
    single, vector = (
        inspect.signature(gym.envs.registration.load_env_creator(x)).parameters
        for x in (spec.entry_point, spec.vector_entry_point)
    )
    assert {name: vector[name] for name in single} == dict(single)
