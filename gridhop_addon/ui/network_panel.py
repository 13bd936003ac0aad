"""The active network: what was read, what was guessed, and the fields to correct it."""

from typing import Any

from gridhop import GridhopError
from gridhop.neural import OVERRIDES

from ..model import networks, tree
from .widgets import Panel, paragraph


class GRIDHOP_PT_network(Panel):
    bl_label = "Network"

    @classmethod
    def poll(cls, context: Any) -> bool:
        return _network_shape(context) is not None

    def draw(self, context: Any) -> None:
        layout: Any = self.layout
        obj = _network_shape(context)
        neural = tree.data(obj).neural
        if neural.problem and obj != tree.active(context):
            paragraph(layout.box(), neural.problem, "ERROR", alert=True)
        if neural.filepath or not neural.weights:
            layout.prop(neural, "filepath", text="")
        try:
            network = networks.stored(obj)
        except GridhopError as error:
            paragraph(layout, str(error), "ERROR", alert=True)
            return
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


def _draw_overrides(layout: Any, neural: Any, names: list[str], facts: dict[str, str]) -> None:
    column = layout.column(align=True)
    for name in names:
        column.prop(neural.overrides, name, placeholder=facts.get(name, ""))


def _network_shape(context: Any) -> Any:
    """The active shape, or the active model's only shape, if that is a network."""
    obj = tree.active(context)
    if obj and tree.is_model(obj) and len(shapes := tree.members(obj)) == 1:
        obj = shapes[0]
    return obj if tree.is_shape(obj) and tree.data(obj).kind == "NEURAL" else None


CLASSES = (GRIDHOP_PT_network,)
