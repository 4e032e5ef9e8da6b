"""TorchRL: GymEnv, a collector, and PPO's loss."""

import numpy as np
import torch
from tensordict.nn import TensorDictModule
from torchrl.collectors import Collector
from torchrl.envs import GymEnv
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from aht_gym import evaluate

torch.manual_seed(0)
env = GymEnv("AHT-FourSensor-Dense-v0", categorical_action_encoding=True, horizon=20)
env.set_seed(0)
inputs = env.observation_spec["observation"].shape[0]
network = MLP(inputs, env.action_spec.n, num_cells=[32, 32])
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    return_log_prob=True,
)
critic = ValueOperator(MLP(inputs, 1, num_cells=[32, 32]))
advantage = GAE(gamma=1.0, lmbda=0.5, value_network=critic, average_gae=True)
loss = ClipPPOLoss(actor, critic)
optimiser = torch.optim.Adam(loss.parameters(), lr=3e-3)

collector = Collector(env, actor, frames_per_batch=1_000, total_frames=12_000)
for batch in collector:
    with torch.no_grad():
        advantage(batch)
    for _ in range(10):
        parts = loss(batch)
        optimiser.zero_grad()
        (parts["loss_objective"] + parts["loss_critic"] + parts["loss_entropy"]).backward()
        optimiser.step()
collector.shutdown()

result = evaluate(
    env.problem, lambda seen: network(torch.from_numpy(seen)).argmax(1), observation="features"
)
print(f"error: {result.error_db:.2f} dB, within {np.round(result.error_db_interval, 2)}")
