"""Writes the Keras samples in this folder. Needs Keras 3, which the tests themselves do not."""

from pathlib import Path

import keras
import numpy as np
from keras import layers

here = Path(__file__).parent
keras.utils.set_random_seed(0)
points = np.random.default_rng(0).uniform(-1, 1, (8192, 3)).astype(np.float32)
distances = np.linalg.norm(points - [0.1, 0, 0], axis=1) - 0.6

entry = keras.Input((3,))
x = layers.LeakyReLU(0.1)(layers.BatchNormalization()(layers.Dense(12, name="wide")(entry)))
x = layers.Dense(12, "elu")(layers.Concatenate()([entry, x]))
x = layers.Add()([x, layers.Dense(12, "gelu")(layers.LayerNormalization()(x))])
branching = keras.Model(entry, layers.Dense(1, "tanh")(x))
plain = keras.Sequential([keras.Input((3,)), layers.Dense(16, "relu"), layers.Dense(16, "relu")])
plain.add(layers.Dense(1))

expected = {"points": points[:16]}
for name, model in (("branching", branching), ("plain", plain)):
    model.compile(keras.optimizers.Adam(1e-2), "mae")
    model.fit(points, distances, batch_size=256, epochs=12, verbose=0)
    model.compile()
    expected[name] = model.predict(points[:16], verbose=0)[:, 0]
branching.save(here / "branching.h5", include_optimizer=False)
branching.save(here / "branching.keras")
plain.save_weights(here / "plain.weights.h5")
np.savez(here / "keras_values.npz", **expected)
