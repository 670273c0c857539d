"""What differs between model families."""

import re
from dataclasses import dataclass

from ..method.boxes import VisionProfile
from ..method.records import Run
from ..method.settings import BackboneName

QWEN3 = VisionProfile(patch=32, relative_boxes=True, min_image_area=65_536, min_crop_area=262_144)
QWEN25 = VisionProfile(patch=28, relative_boxes=False, min_image_area=3136, min_crop_area=3136)


@dataclass(frozen=True)
class Backbone:
    name_pattern: str
    vision: VisionProfile
    tool_parser: str = "hermes"
    reasoning_parser: str | None = None


# The first match wins. Qwen3-VL Thinking's template opens <think> itself, which deepseek_r1 allows.
BACKBONES: dict[BackboneName, Backbone] = {
    "deepeyes": Backbone(r"deep.?eyes", QWEN25),
    "qwen2.5-vl": Backbone(r"qwen.?2[._-]?5.?vl", QWEN25),
    "qwen3-vl-thinking": Backbone(r"qwen.?3.?vl.*thinking", QWEN3, "hermes", "deepseek_r1"),
    "qwen3-vl": Backbone(r"qwen.?3.?vl", QWEN3),
    "qwen3.5": Backbone(r"qwen.?3[._]5", QWEN3, "qwen3_coder", "qwen3"),
}
DEFAULT_BACKBONE: BackboneName = "qwen3-vl"


def recognise(*model_names: str) -> BackboneName | None:
    """The family of the first name that reveals one."""
    for model_name in model_names:
        for name, backbone in BACKBONES.items():
            if re.search(backbone.name_pattern, model_name, re.IGNORECASE):
                return name
    return None


def vision_of(run: Run) -> VisionProfile:
    return BACKBONES[run["backbone"]].vision
