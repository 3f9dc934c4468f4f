"""The kinds of structure. Each has a table in the schema, a `StructureModel` here, and a line in `_MODELS`."""

from diffaero.wing.parameters import Design, PlainDesign
from diffaero.wing.schema import Box, Shell, Tube
from diffaero.wing.structures.base import StructureModel
from diffaero.wing.structures.box import BoxModel
from diffaero.wing.structures.shell import ShellModel
from diffaero.wing.structures.tube import TubeModel

_MODELS: dict[type, type[StructureModel]] = {Tube: TubeModel, Box: BoxModel, Shell: ShellModel}


def model_of(middle: PlainDesign, design: Design | None = None) -> StructureModel:
    """The structure of a design, on the mesh that `middle` lays out. By default the design is that one too."""
    return _MODELS[type(middle.structure)](middle, middle if design is None else design)
