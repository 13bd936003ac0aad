"""The active network: what was read, what was guessed, and the fields to correct it."""

from typing import Any

import bpy.utils.previews
from bpy.types import Context, Object, UILayout

from gridhop import GridhopError
from gridhop.host import OVERRIDES

from ..model import candidates, networks, tree
from .widgets import Panel, paragraph

_PICTURE = 4.5  # rows high
_previews: list[Any] = []


class GRIDHOP_PT_network(Panel):
    bl_label = "Network"

    @classmethod
    def unregister(cls) -> None:
        while _previews:
            bpy.utils.previews.remove(_previews.pop())

    @classmethod
    def poll(cls, context: Context) -> bool:
        return tree.active_of_kind(context, "NEURAL") is not None

    def draw(self, context: Context) -> None:
        layout: Any = self.layout
        obj: Any = tree.active_of_kind(context, "NEURAL")
        neural = tree.data(obj).neural
        if neural.problem and obj != tree.active(context):
            paragraph(layout.box(), neural.problem, "ERROR", alert=True)
        if neural.filepath or not neural.weights:
            row = layout.row(align=True)
            row.prop(neural, "filepath", text="")
            row.operator("gridhop.read_network", text="", icon="FILE_REFRESH")
        try:
            network = networks.stored(obj)
        except GridhopError as error:
            paragraph(layout, str(error), "ERROR", alert=True)
            return
        for caveat in network.warnings:
            paragraph(layout.box(), caveat, "ERROR", alert=True)
        _draw_candidates(layout, obj)
        for line in network.summary:
            paragraph(layout, line)
        layout.use_property_split = True
        if obj != tree.active(context):
            layout.prop(neural, "offset")
        if network.latent_codes:
            column = layout.column(align=True)
            column.active = neural.use_latents
            column.prop(neural, "latent", text=f"Latent (0-{network.latent_codes - 1})")
            column.prop(neural, "latent_to")
            column.prop(neural, "latent_blend", slider=True)
        layout.use_property_decorate = False
        facts = {name: f"{value:.24} ({source})" for name, (value, source) in network.facts.items()}
        facts.setdefault("slope", f"{network.slope:.3g} (measured)")
        chosen = [n for n in OVERRIDES if n in network.guesses or getattr(neural.overrides, n)]
        if network.guesses:
            guessed = ", ".join(f"{name}={value:.24}" for name, value in network.guesses.items())
            paragraph(layout, f"Guessed: {guessed}. Correct any below.", "QUESTION")
        _draw_overrides(layout, neural, chosen, facts)
        header, body = layout.panel("gridhop_network_rest", default_closed=True)
        header.label(text="Other Settings")
        if body:
            _draw_overrides(body, neural, [n for n in OVERRIDES if n not in chosen], facts)


def _draw_candidates(layout: UILayout, obj: Object) -> None:
    if not (offered := candidates.listed(obj)):
        return
    layout.label(text="Which one is right?" if offered[1:] else "Is this right?")
    grid = layout.grid_flow(row_major=True, columns=2, even_columns=True, even_rows=False)
    given = {name: text for name, text in networks.answers(obj).items() if text}
    for index, candidate in enumerate(offered):
        cell = grid.box().column(align=True)
        cell.template_icon(_icon(candidate), scale=_PICTURE)
        chosen = candidate.settings.items() <= given.items()
        text = "Chosen" if chosen else "Use This" if index else "Keep This"
        cell.operator("gridhop.choose_network", text=text, depress=chosen).index = index
        differences = candidates.differences(offered, index)
        for name, value in list(differences.items())[:2]:
            line = cell.row()
            line.active, line.scale_y = False, 0.75
            line.label(text=value if name in ("activation", "encoding") else f"{name} {value}")


def _icon(candidate: candidates.Candidate) -> int:
    if not _previews:
        _previews.append(bpy.utils.previews.new())
    known, key = _previews[0], str(hash(candidate.picture))
    if key not in known:
        pixels = candidate.pixels()
        known.new(key).image_size = pixels.shape[:2]
        known[key].image_pixels_float.foreach_set(pixels.ravel())
    return int(known[key].icon_id)


def _draw_overrides(layout: UILayout, neural: Any, names: list[str], facts: dict[str, str]) -> None:
    column = layout.column(align=True)
    for name in names:
        column.prop(neural.overrides, name, placeholder=facts.get(name, ""))


CLASSES = (GRIDHOP_PT_network,)
