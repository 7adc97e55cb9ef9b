"""Trains the paper's network on random scenes. Only this needs PyTorch."""

from pathlib import Path

import numpy as np
from tqdm import trange

from nlos_perception.core.arrays import Complex
from nlos_perception.core.errors import optional_import
from nlos_perception.core.pose2d import Pose2D
from nlos_perception.io.archives import save_arrays
from nlos_perception.slam import network
from nlos_perception.slam.network import UNITS, Network, rasterise

_BATCH = 64


def random_pair(rng: np.random.Generator) -> tuple[Complex, Complex, Pose2D]:
    """Five to twelve obstacles seen twice with 5 cm of noise, 0.2 s apart at up to 10 m/s."""
    count = rng.integers(5, 13)
    obstacles = rng.uniform(10, 55, count) * np.exp(2j * np.pi * rng.random(count))
    motion = Pose2D.planar(rng.uniform(0, 2), rng.normal(0, 0.05), rng.uniform(-0.06, 0.06))
    noise = rng.normal(0, 0.05, (2, count, 2)) @ [1, 1j]
    return obstacles + noise[0], motion.inverse()(obstacles) + noise[1], motion


def train(path: str | Path, steps: int, seed: int = 0) -> Network:
    """Minimise the paper's equation 12, every batch on new scenes, and save the weights."""
    with optional_import("torch"):
        import torch
        from torch import nn
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    layers = {
        "kernel": nn.Conv2d(2, network.CHANNELS, network.KERNEL),
        "hidden": nn.Linear(*network.SHAPES["hidden"][::-1]),
        "output": nn.Linear(network.HIDDEN, 3),
    }
    model = nn.Sequential(
        *(layers["kernel"], nn.MaxPool2d(network.POOL), nn.ReLU(), nn.Flatten()),
        *(layers["hidden"], nn.ReLU(), layers["output"]),
    )
    optimiser = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps)
    for _ in trange(steps, desc="training", disable=None, leave=False):
        pairs = [random_pair(rng) for _ in range(_BATCH)]
        rasters = np.array([[rasterise(before), rasterise(after)] for before, after, _ in pairs])
        wanted = np.array([motion.values / UNITS for _, _, motion in pairs], np.float32)
        optimiser.zero_grad()
        ((model(torch.from_numpy(rasters)) - torch.from_numpy(wanted)) ** 2).mean().backward()
        optimiser.step()
        schedule.step()

    weights = {}
    for name, layer in layers.items():
        weights["kernels" if name == "kernel" else name] = layer.weight.detach().numpy()
        weights[f"{name}_bias"] = layer.bias.detach().numpy()
    unseen = [random_pair(rng) for _ in range(500)]
    misses = [Network(weights).motion(*clouds).values - motion.values for *clouds, motion in unseen]
    weights["errors"] = np.sqrt(np.mean(np.square(misses), axis=0))
    save_arrays(path, weights, version=network.WEIGHTS_VERSION)
    return Network(weights)
