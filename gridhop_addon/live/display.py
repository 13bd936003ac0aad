"""Tells the windows that a status has changed, and shows long work in the status bar."""

import time
from typing import Any

import bpy

_INTERVAL = 0.2  # seconds between redraws of a progress bar: drawing takes time from the work

_drawn = 0.0
_announcing = False


def progress(label: str, done: float) -> None:
    if time.perf_counter() - _drawn > _INTERVAL:
        refresh(f"{label}: {done:.0%}   (Esc to stop)")


def is_announcing() -> bool:
    return _announcing


def refresh(announcement: str | None = None) -> None:
    global _drawn, _announcing
    context: Any = bpy.context
    for window in context.window_manager.windows:
        if announcement or _announcing:
            with context.temp_override(window=window):
                window.workspace.status_text_set(announcement)
        for area in window.screen.areas:
            for region in area.regions:
                if area.type == "VIEW_3D" and region.type == "UI":
                    region.tag_redraw()
    _drawn, _announcing = time.perf_counter(), bool(announcement)
