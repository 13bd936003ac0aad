"""Networks whose fields are known exactly, built without any library."""

import numpy as np

POINTS = np.random.default_rng(0).uniform(-1, 1, (200, 3)).astype(np.float32)


def octahedron(points, radius=0.6):
    return (np.abs(points).sum(1) - radius) / np.sqrt(3)


def octahedron_weights(radius=0.6):
    """A ReLU network for `octahedron`, as a state dict of arrays."""
    weights = {
        "0.weight": np.vstack([np.eye(3), -np.eye(3)]),
        "0.bias": np.zeros(6),
        "2.weight": np.eye(6),
        "2.bias": np.zeros(6),
        "4.weight": np.ones((1, 6)) / np.sqrt(3),
        "4.bias": np.array([-radius / np.sqrt(3)]),
    }
    return {name: array.astype(np.float32) for name, array in weights.items()}


def growing_octahedron_weights():
    """Takes [radius, unused, x, y, z]: an auto-decoder with a latent code of two numbers."""
    weights = octahedron_weights(0)
    first = np.zeros((7, 5), np.float32)
    first[:6, 2:], first[6, 0] = weights["0.weight"], 1
    last = np.array([[1, 1, 1, 1, 1, 1, -1]], np.float32) / np.sqrt(3, dtype=np.float32)
    return {"0.weight": first, "2.weight": np.eye(7, dtype=np.float32), "4.weight": last}


def write_npz(path, arrays):
    with open(path, "wb") as stream:
        np.savez(stream, **arrays)
    return path
