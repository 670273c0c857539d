"""What differs between model families."""

import re
from dataclasses import dataclass, replace

from ..boxes import ImageCost, VisionProfile
from ..records import Run
from ..settings import Aim, BackboneName

QWEN3 = VisionProfile(patch=32, relative_boxes=True, min_image_area=65_536, min_crop_area=262_144)
QWEN25 = VisionProfile(patch=28, relative_boxes=False, min_image_area=3136, min_crop_area=3136)


# Hosted models shrink what is larger than this, and some refuse it. The side is Anthropic's.
GENERAL = replace(QWEN3, max_area=1568**2, max_side=8000, counts_tokens=False)
SMOLVLM = VisionProfile(
    patch=512,
    relative_boxes=True,
    min_image_area=512**2,
    min_crop_area=512**2,
    max_area=2048**2,
    counts_tokens=False,
    cost=ImageCost(1127, 0),  # At the most, for a server that counts no tokens.
    long_side=2048,
)


@dataclass(frozen=True)
class Profile:
    """How a model family is prompted, and what it can do. Nodes and prompts ask it."""

    name_pattern: str
    vision: VisionProfile
    tool_parser: str = "hermes"
    reasoning_parser: str | None = None
    renders_tools: bool = True
    """Its chat template shows tools and earlier calls. Otherwise we write them as text."""
    is_qwen: bool = True
    """Its template shows images in tool replies, and knows a `<tool_response>` by its tags."""
    aim: Aim = "model"
    """What `--aim auto` means for it. `auto` is for a family that is not known to zoom."""
    sees_one_view: bool = False
    """It follows no long prompt and uses no tool, so a trace is one plain question on one view."""
    audits: bool = True
    """It can write a ledger. Otherwise code makes one from the vote."""
    keeps_to_a_schema: bool = True
    """Otherwise it makes up its own keys, and a grammar must hold it to the schema."""
    marks_its_answer: bool = True
    """Otherwise its whole reply is the answer."""


_OTHER_FAMILIES = (
    r"gpt|\bo\d\b|claude|gemma|lla[mv]a|[mp]i[sx]tral|ministral|internvl|glm|kimi|grok|phi-?\d"
    "|minicpm|molmo|nova|granite|nemotron"
)
# The first match wins. Qwen3-VL Thinking's template opens <think> itself, which deepseek_r1 allows.
PROFILES: dict[BackboneName, Profile] = {
    "deepeyes": Profile(r"deep.?eyes", QWEN25, renders_tools=False),
    "qwen2.5-vl": Profile(r"qwen.?2[._-]?5.?vl", QWEN25, renders_tools=False),
    "qwen3-vl-thinking": Profile(r"qwen.?3.?vl.*thinking", QWEN3, "hermes", "deepseek_r1"),
    "qwen3-vl": Profile(r"qwen.?3.?vl|qwen.?vl", QWEN3),
    "qwen3.5": Profile(r"qwen.?3[._p]5", QWEN3, "qwen3_coder", "qwen3"),
    "qwen3.6": Profile(
        r"qwen.?3[._p](?:[6-9]|1\d)(?![\db])|qwen[4-9]", QWEN3, "qwen3_xml", "qwen3"
    ),
    "gemini": Profile("gemini", replace(GENERAL, y_first=True), is_qwen=False, aim="auto"),
    "smolvlm": Profile(
        r"smol.?vlm",
        SMOLVLM,
        renders_tools=False,
        is_qwen=False,
        aim="search",
        sees_one_view=True,
        audits=False,
        keeps_to_a_schema=False,
        marks_its_answer=False,
    ),
    "general": Profile(_OTHER_FAMILIES, GENERAL, is_qwen=False, aim="auto"),
}
DEFAULT_BACKBONE: BackboneName = "general"


@dataclass(frozen=True)
class Layout:
    """How a conversation must be written for one model on one server to see all of it."""

    tools_as_text: bool = False
    crops_from_user: bool = False
    tagged_replies: bool = True
    """A user message that answers a call is put in `<tool_response>` tags."""
    reasoning_field: bool = True
    schema_in_words: bool = False


def template_arguments(*model_names: str) -> dict[str, bool]:
    """Qwen3.5's small models do not think, but vLLM's parser assumes so unless it is told."""
    small = r"qwen.?3[._]5[-_: ](?:0[._]8|2)b"
    return {"enable_thinking": False} if re.search(small, " ".join(model_names).lower()) else {}


def recognise(*model_names: str) -> BackboneName | None:
    """The family of the first name that reveals one."""
    for model_name in model_names:
        for name, backbone in PROFILES.items():
            if re.search(backbone.name_pattern, model_name, re.IGNORECASE):
                return name
    return None


def vision_of(run: Run) -> VisionProfile:
    vision = PROFILES[run["backbone"]].vision
    return replace(vision, cost=ImageCost(**run["image_cost"])) if "image_cost" in run else vision


def profile_of(run: Run) -> Profile:
    return PROFILES[run["backbone"]]
