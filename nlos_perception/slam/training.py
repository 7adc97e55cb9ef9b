"""Trains the registration network on random scenes. Only this module needs PyTorch."""

from pathlib import Path

import numpy as np
from tqdm import trange

from nlos_perception.core.arrays import Complex, Real
from nlos_perception.core.errors import optional_import
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.io.archives import save_arrays
from nlos_perception.slam import network
from nlos_perception.slam.network import OUTPUT_SCALES, Network, rasterise

_BATCH_SIZE = 64
_TEST_SCENES = 500


def random_pair(rng: np.random.Generator) -> tuple[Complex, Complex, Pose2D]:
    """Five to twelve obstacles seen twice with 5 cm of noise, 0.2 s apart at up to 10 m/s."""
    count = rng.integers(5, 13)
    obstacles = rng.uniform(10, 55, count) * np.exp(2j * np.pi * rng.random(count))
    motion = Pose2D.planar(rng.uniform(0, 2), rng.normal(0, 0.05), rng.uniform(-0.06, 0.06))
    noise_before, noise_after = rng.normal(0, 0.05, (2, count, 2)) @ [1, 1j]
    return obstacles + noise_before, motion.inverse()(obstacles) + noise_after, motion


def train(path: str | Path, steps: int, seed: int = 0) -> Network:
    """Train the network with Adam, on new scenes for every batch, and save the weights.

    The loss is the mean squared error of the translation and the scaled rotation (Zhang et al.,
    2024, equation 12).
    """
    with optional_import("torch"):
        import torch
        from torch import nn
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    convolution = nn.Conv2d(2, network.CHANNELS, network.KERNEL_SIZE)
    hidden = nn.Linear(network.CHANNELS * network.POOLED_CELLS**2, network.HIDDEN_UNITS)
    output = nn.Linear(network.HIDDEN_UNITS, 3)
    model = nn.Sequential(
        convolution,
        nn.MaxPool2d(network.POOL_SIZE),
        nn.ReLU(),
        nn.Flatten(),
        hidden,
        nn.ReLU(),
        output,
    )
    optimiser = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps)
    for _ in trange(steps, desc="training", disable=None, leave=False):
        pairs = [random_pair(rng) for _ in range(_BATCH_SIZE)]
        rasters = np.array([[rasterise(before), rasterise(after)] for before, after, _ in pairs])
        targets = np.array([motion.values / OUTPUT_SCALES for _, _, motion in pairs], np.float32)
        optimiser.zero_grad()
        errors = model(torch.from_numpy(rasters)) - torch.from_numpy(targets)
        loss = (errors**2).mean()
        loss.backward()
        optimiser.step()
        schedule.step()

    tensors = {
        "kernels": convolution.weight,
        "kernel_bias": convolution.bias,
        "hidden": hidden.weight,
        "hidden_bias": hidden.bias,
        "output": output.weight,
        "output_bias": output.bias,
    }
    weights = {name: tensor.detach().numpy() for name, tensor in tensors.items()}
    weights["errors"] = _rms_errors(Network(weights), rng)
    save_arrays(path, weights, version=network.WEIGHTS_VERSION)
    return Network(weights)


def _rms_errors(trained: Network, rng: np.random.Generator) -> Real:
    """The RMS error of x (m), y (m) and yaw (rad) on new scenes."""
    errors = []
    for _ in range(_TEST_SCENES):
        before, after, motion = random_pair(rng)
        errors.append(trained.motion(before, after).values - motion.values)
    return np.asarray(np.sqrt(np.mean(np.square(errors), axis=0)))
