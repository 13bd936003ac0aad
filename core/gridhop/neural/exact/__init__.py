"""Readers of files that state their network's graph, so that nothing between layers is guessed."""

from gridhop.errors import GridhopError
from gridhop.neural.body import Body
from gridhop.neural.containers.contents import Contents
from gridhop.neural.containers.onnx import OnnxContents
from gridhop.neural.exact import keras_model, onnx_graph

WAY_IN = (
    "For an exact copy, run gh.save(gh.from_module(model), 'model.safetensors') where the model's "
    "code is, or export it to ONNX or with torch.export (.pt2)"
)


def body(contents: Contents, restated: list[str]) -> Body | None:
    """The layers that the file states, or None. `restated` names overrides of those layers."""
    if isinstance(contents, OnnxContents):
        if restated:
            raise GridhopError(f"`{restated[0]}` cannot be set: an ONNX file states its layers")
        return onnx_graph.body(contents)
    return None if restated else keras_model.body(contents)
