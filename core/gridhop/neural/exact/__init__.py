"""Readers of files that state their network's graph, so that nothing between layers is guessed."""

from gridhop.errors import GridhopError
from gridhop.neural.body import Body
from gridhop.neural.containers.contents import Contents
from gridhop.neural.containers.exported import ExportedContents
from gridhop.neural.containers.onnx import OnnxContents
from gridhop.neural.exact import exported_program, keras_model, onnx_graph

WAY_IN = (
    "For an exact copy, run gh.save(gh.from_module(model), 'model.safetensors') where the model's "
    "code is, or export it to ONNX or with torch.export (.pt2)"
)


def body(contents: Contents, restated: list[str]) -> Body | None:
    """The layers that the file states, or None. `restated` names overrides of those layers."""
    if restated and isinstance(contents, OnnxContents | ExportedContents):
        raise GridhopError(
            f"`{restated[0]}` cannot be set: this {contents.container} file states its layers"
        )
    if isinstance(contents, OnnxContents):
        return onnx_graph.body(contents)
    if isinstance(contents, ExportedContents):
        return exported_program.body(contents)
    return None if restated else keras_model.body(contents)
