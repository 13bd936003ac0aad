"""Finds torch and a device, or says what is missing."""

from importlib import import_module
from typing import Any

from gridhop.errors import GridhopError


def torch_device(device: Any) -> tuple[Any, Any]:
    """The torch module and a device that works; None picks the best one present."""
    try:
        torch = import_module("torch")
    except ImportError as error:
        raise GridhopError(
            "the torch backend needs PyTorch: pip install 'gridhop[torch]'"
        ) from error
    if device is None:
        found = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
        device = next((name for name, present in found.items() if present), "cpu")
    try:
        return torch, torch.empty(0, device=device).device
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).partition("\n")[0][:200]
        raise GridhopError(f"torch cannot use the device '{device}': {reason}") from error
