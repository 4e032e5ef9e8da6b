"""Every public function and class documents and types its parameters and its result."""

import importlib
import inspect
import re
import typing
from importlib.util import find_spec

import gymnasium as gym
import pytest
from gymnasium.envs.registration import load_env_creator

PACKAGES = ["aht_gym", "aht_gym.theory", "aht_gym.catalog", "aht_agents"]
PACKAGES += ["aht_gym.jax"] if find_spec("jax") else []
ENVS = [
    "aht_gym.envs.fixed_horizon.env:HypothesisTestingEnv",
    "aht_gym.envs.sequential:SequentialTestingEnv",
]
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
def test_an_env_and_its_vector_env_take_the_keywords_that_it_documents(env):
    spec = next(x for x in gym.registry.values() if x.entry_point == env and "model" in x.kwargs)
    single, vector = map(load_env_creator, (spec.entry_point, spec.vector_entry_point))
    own, theirs = (inspect.signature(x).parameters["options"] for x in (single, vector))
    assert own == theirs
    (keywords,) = typing.get_args(own.annotation)
    for name in keywords.__annotations__:
        assert re.search(rf"\b{name}\b", single.__doc__), name
    single(spec.kwargs["model"], **dict.fromkeys(keywords.__annotations__))
