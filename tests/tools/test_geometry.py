import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from langchain_core.tools import ToolException

from ttsp.boxes import shown_size
from ttsp.serving.profiles import QWEN3, QWEN25
from ttsp.tools.geometry import to_model
from ttsp.tools.table import TOOLS
from ttsp.tools.tool_calls import recover_calls
from ttsp.tools.zoom import Canvas, image_zoom_in_tool, plan_crop


def canvas(size=(4000, 2000), crops=(), vision=QWEN3):
    picture = {"digest": "", "size": list(size), "shown_size": [2000, 1000]}
    return Canvas([picture], list(crops), vision, vision.max_area)


def zoom(on, bbox, **arguments):
    return image_zoom_in_tool.invoke({"bbox_2d": bbox, "canvas": on, **arguments})


def test_crop_sizes_are_those_that_qwen_published(data):
    vectors = json.loads((data / "model_outputs/qwen3vl_hopinn_crop_sizes.json").read_text())
    sizes = [zoom(canvas(v["image_size"]), v["bbox_2d"])["shown_size"] for v in vectors]
    assert len(sizes) == 4 and sizes == [v["crop_size"] for v in vectors]


def test_a_crop_of_a_crop_is_a_box_on_the_original():
    first = zoom(canvas(), [500, 500, 1000, 1000])
    assert first["box"] == [2000, 1000, 4000, 2000]
    assert zoom(canvas(crops=[first]), [0, 0, 500, 100], img_idx=1)["box"] == [
        2000,
        1000,
        3000,
        1100,
    ]
    assert zoom(canvas(crops=[first]), [0, 0, 500, 100])["box"] == [0, 0, 2000, 200]


def test_pixel_boxes_refer_to_the_image_as_it_was_shown():
    on = canvas(vision=QWEN25)
    crop = zoom(on, [100, 100, 300, 200])
    assert (crop["box"], crop["shown_size"]) == ([200, 200, 600, 400], [392, 196])
    assert to_model(crop["box"], on.pictures[0], QWEN25) == [100, 100, 300, 200]


@pytest.mark.parametrize(
    ("bbox", "box"),
    [
        ([200, 200, 100, 100], [400, 200, 800, 400]),
        ([-50, 900, 100, 1e300], [0, 1800, 400, 2000]),
        ([500, 500, 500, 500], [1984, 984, 2016, 1016]),
        ([1000, 1000, 1000, 1000], [3968, 1968, 4000, 2000]),
        ([0, 500, 1000, 500], [0, 980, 4000, 1020]),
    ],
)
def test_bad_boxes_are_repaired(bbox, box):
    assert zoom(canvas(), bbox)["box"] == box


def test_what_cannot_be_repaired_is_explained():
    with pytest.raises(ToolException, match="x runs from 0 to 1000"):
        zoom(canvas(), [1200, 0, 1500, 100])
    with pytest.raises(ToolException, match="no image -1"):
        zoom(canvas(), [0, 0, 9, 9], img_idx=-1)


SIZES = st.tuples(st.integers(1, 100_000), st.integers(1, 100_000))


@given(SIZES, st.lists(st.floats(0, 1000), min_size=4, max_size=4))
def test_any_box_gives_a_crop_inside_the_image(size, bbox):
    x1, y1, x2, y2 = plan_crop(canvas(size), bbox, "", 0)["box"]
    assert 0 <= x1 < x2 <= size[0] and 0 <= y1 < y2 <= size[1]


@given(SIZES, st.integers(64, 12_544), st.sampled_from([QWEN3, QWEN25]))
def test_any_view_suits_the_processor_and_its_budget(size, tokens, vision):
    most = tokens * vision.patch**2
    width, height = shown_size(size, vision, vision.min_crop_area, most)
    assert width % vision.patch == height % vision.patch == 0
    assert max(width, height) <= 100 * min(width, height)
    assert width * height <= most


BOX = {"bbox_2d": [1, 2, 3, 4]}
CALL = json.dumps({"name": "zoom", "arguments": BOX})


@pytest.mark.parametrize(
    ("text", "calls"),
    [
        (f"Look. <tool_call>\n{CALL}\n</tool_call>", [("zoom", BOX)]),
        (f"Look. <tool_call>{CALL}{CALL} and more</tool_call>", [("zoom", BOX)] * 2),
        (f"Look. <tool_call>{CALL}", [("zoom", BOX)]),
        ("Look. <tool_call>{oops</tool_call>", [("", None)]),
        (
            'Look. <tool_call>{"name": "zoom", "arguments": {"a": NaN}}</tool_call>',
            [("zoom", None)],
        ),
        (
            "Look. <tool_call><function=zoom><parameter=bbox_2d>\n[1, 2, 3, 4]\n</parameter>"
            "<parameter=label>\n42 St\n</parameter></function></tool_call>",
            [("zoom", {**BOX, "label": "42 St"})],
        ),
    ],
)
def test_calls_left_in_the_text_are_recovered(text, calls):
    assert recover_calls(text, TOOLS) == ("Look.", calls)


@pytest.mark.parametrize(
    "form",
    [
        '{"name": "image_zoom_in_tool", "arguments": BOX}',
        '```json\n{"name": "image_zoom_in_tool", "arguments": BOX}\n```',
        "<function=image_zoom_in_tool>BOX</function>",
        '<tool_call>{"function": {"name": "image_zoom_in_tool", "arguments": BOX}}</tool_call>',
    ],
)
def test_a_call_in_another_familys_form_is_a_zoom(form):
    text = "Closer.\n" + form.replace("BOX", '{"bbox_2d": [1, 2, 3, 4]}')
    assert recover_calls(text, TOOLS) == (
        "Closer.",
        [("image_zoom_in_tool", {"bbox_2d": [1, 2, 3, 4]})],
    )
