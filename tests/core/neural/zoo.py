"""Small torch networks, written the ways that people write them, and a quick way to train them."""

import math

import numpy as np
import pytest

torch = pytest.importorskip("torch")
nn = torch.nn

POINTS = np.random.default_rng(0).uniform(-1, 1, (200, 3)).astype(np.float32)


def torus(p):
    return torch.hypot(torch.hypot(p[:, 0] - 0.1, p[:, 1]) - 0.5, p[:, 2]) - 0.22


def snowman(p):
    body = (p - torch.tensor([0.0, 0.1, -0.2])).norm(dim=1) - 0.5
    return torch.minimum(body, (p - torch.tensor([0.2, 0.0, 0.42])).norm(dim=1) - 0.3)


def mlp(activation=nn.ReLU, width=32, depth=3, norm=None, inputs=3, outputs=1, bias=True):
    layers = []
    for size in [inputs] + [width] * (depth - 1):
        layers += [nn.Linear(size, width, bias), *([norm(width)] if norm else []), activation()]
    return nn.Sequential(*layers, nn.Linear(width, outputs, bias))


class Paper(nn.Module):
    """Bias-free, with its norms in a list of their own."""

    def __init__(self, width=32):
        super().__init__()
        sizes = [3] + [width] * 7 + [1]
        self.fcs = nn.ModuleList(nn.Linear(*sizes[n : n + 2], bias=False) for n in range(8))
        self.bns = nn.ModuleList(nn.BatchNorm1d(width) for _ in range(6))

    def forward(self, x):
        x = self.fcs[0](x).relu()
        for dense, norm in zip(self.fcs[1:], self.bns, strict=False):
            x = norm(dense(x)).relu()
        return self.fcs[-1](x)


class SineLayer(nn.Module):
    def __init__(self, inputs, outputs, omega):
        super().__init__()
        self.omega_0 = omega
        self.linear = nn.Linear(inputs, outputs)
        limit = 1 / 3 if inputs == 3 else math.sqrt(6 / inputs) / omega
        nn.init.uniform_(self.linear.weight, -limit, limit)

    def forward(self, x):
        return torch.sin(self.omega_0 * self.linear(x))


def siren(first=30, later=30, width=48, depth=3):
    last = nn.Linear(width, 1)
    nn.init.uniform_(last.weight, -0.01, 0.01)
    hidden = [SineLayer(width, width, later) for _ in range(depth - 1)]
    return nn.Sequential(SineLayer(3, width, first), *hidden, last)


class Positional(nn.Module):
    def __init__(self, octaves, factor=1.0, layout="nerf", keep=True):
        super().__init__()
        self.bands = [factor * 2.0**k for k in range(octaves)]
        self.layout, self.keep = layout, keep
        self.size = 6 * octaves + 3 * keep

    def forward(self, x):
        if self.layout == "nerf":
            waves = [wave(x * band) for band in self.bands for wave in (torch.sin, torch.cos)]
        else:
            angles = (x[..., None] * torch.tensor(self.bands)).flatten(-2)
            waves = [angles.sin(), angles.cos()]
        return torch.cat([x] * self.keep + waves, -1)


class Fourier(nn.Module):
    def __init__(self, count=16, sigma=0.5, factor=2 * math.pi):
        super().__init__()
        self.register_buffer("B", torch.randn(3, count) * sigma)
        self.factor, self.size = factor, 2 * count

    def forward(self, x):
        angles = self.factor * x @ self.B
        return torch.cat([angles.sin(), angles.cos()], -1)


def encoded(encoding, **options):
    return nn.Sequential(encoding, *mlp(inputs=encoding.size, **options))


class Skipping(nn.Module):
    """IGR, NeuS and DeepSDF: layers lin0, lin1, ... of which one takes the input again."""

    def __init__(
        self, activation, *, encoding=None, latent=0, width=48, depth=4, outputs=1,
        divide=True, input_first=False, wrap=lambda layer: layer, sphere=True,
    ):  # fmt: skip
        super().__init__()
        self.activation, self.encoding = activation, encoding
        self.divide, self.input_first, self.depth = divide, input_first, depth
        inputs = latent + (encoding.size if encoding else 3)
        for n in range(depth + 1):
            size = outputs if n == depth else width - inputs * (n + 1 == depth // 2)
            layer = nn.Linear(width if n else inputs, size)
            if sphere:  # the geometric initialisation
                last = n == depth
                mean, deviation = (math.sqrt(math.pi / width), 1e-4) if last else (0, 2 / size)
                nn.init.normal_(layer.weight, mean, deviation if last else math.sqrt(deviation))
                nn.init.constant_(layer.bias, -0.5 * last)
                if encoding and n == 0:
                    layer.weight.data[:, 3:] = 0
                if encoding and n == depth // 2 and not input_first:
                    layer.weight.data[:, 3 - inputs :] = 0
            setattr(self, f"lin{n}", wrap(layer))

    def forward(self, x):
        x = entry = self.encoding(x) if self.encoding else x
        for n in range(self.depth + 1):
            if n == self.depth // 2:
                x = torch.cat([entry, x] if self.input_first else [x, entry], -1)
                x = x / math.sqrt(2) if self.divide else x
            x = getattr(self, f"lin{n}")(x)
            x = self.activation(x) if n < self.depth else x
        return x


def train(model, shape=torus, *, loss="distance", steps=300, rate=5e-3, reach=1.0, centre=0.0):
    optimizer = torch.optim.Adam(model.parameters(), rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    for _ in range(steps):
        unit = torch.rand(512, 3) * 2 - 1
        points = (unit * reach + centre).requires_grad_(loss == "eikonal")
        target, value = shape(unit) * reach, model(points)[:, 0]
        if loss == "occupancy":
            error = nn.functional.binary_cross_entropy_with_logits(value, (target < 0).float())
        else:
            error = (
                (value - (target.clamp(-0.1, 0.1) if loss == "clamped" else target)).abs().mean()
            )
        if loss == "eikonal":
            (gradient,) = torch.autograd.grad(value.sum(), points, create_graph=True)
            error = error + 0.1 * ((gradient.norm(dim=1) - 1) ** 2).mean()
        optimizer.zero_grad()
        error.backward()
        optimizer.step()
        schedule.step()
    return model.eval()


def values(model, points=POINTS, column=0):
    with torch.no_grad():
        return model(torch.as_tensor(points))[:, column].float().numpy()
