"""What a person is shown, what they can reply, and that their word stands."""

import base64
import io
import json

import pytest
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command
from PIL import Image

from ttsp import InputError, build_graph

THREAD = {"configurable": {"thread_id": "1"}}


@pytest.fixture
def graph(settings):
    reviewing = settings.changed(rounds=1, width=2, review_answer=True, min_confidence=1)
    return build_graph(reviewing, InMemorySaver())


def edited(answer):
    return {"decisions": [{"type": "edit", "edited_action": {"args": {"answer": answer}}}]}


@pytest.mark.parametrize(
    ("reply", "verdict", "answer"),
    [
        (True, "accepted", "blue"),
        ({"decisions": [{"type": "approve"}]}, "accepted", "blue"),
        ("green", "given", "green"),
        (edited("green"), "given", "green"),
        ("reject", "rejected", None),
        ({"answer": None}, "rejected", None),
        ({"decisions": [{"type": "reject", "message": "No."}]}, "rejected", None),
    ],
)
def test_each_reply_is_a_decision(graph, question, reply, verdict, answer):
    graph.invoke(question | {"options": None}, THREAD)
    state = graph.invoke(Command(resume=reply), THREAD)
    assert (state["answer"], state["result"]["reviewed"]) == (answer, verdict)
    assert state["result"]["review"]["model_answer"] == "blue"


def test_only_another_decision_replaces_one(graph, question):
    graph.invoke(question | {"options": None}, THREAD)
    graph.invoke(Command(resume={"answer": "purple", "by": "Kim", "note": "Faded."}), THREAD)
    for context in ({"min_confidence": 0.1}, {"rounds": 2}):
        result = graph.invoke(None, THREAD, context=context)["result"]
        assert (result["answer"], result["review"]["by"]) == ("purple", "Kim")
    with pytest.raises(InputError, match="a person's decision"):
        graph.update_state(THREAD, {"answer": "blue"})
    assert graph.invoke(Command(resume="teal"), THREAD)["answer"] == "teal"


def test_a_schemas_answer_may_come_as_the_text_of_its_json(graph, question):
    schema = {"type": "object", "properties": {"colour": {"type": "string"}}}
    graph.invoke({"image": question["image"], "question": "?", "answer_schema": schema}, THREAD)
    state = graph.invoke(Command(resume=edited('{"colour": "teal"}')), THREAD)
    assert state["result"]["value"] == {"colour": "teal"}


def test_the_interrupt_names_and_shows_its_picture_in_few_bytes(graph, question, scene):
    noise = Image.effect_noise((2304, 1440), 40).convert("RGB")
    Image.blend(scene.image.resize(noise.size), noise, 0.1).save("noisy.jpg")
    (pause,) = graph.invoke(question | {"image": "noisy.jpg"}, THREAD)["__interrupt__"]
    request = pause.value
    assert request["images"] == ["noisy.jpg"]
    assert request["run_id"] in request["action_requests"][0]["description"].replace("\\", "")
    assert request["options"] == question["options"]
    assert len(json.dumps(request)) < 150_000
    overview, *crops = (
        Image.open(io.BytesIO(base64.b64decode(one["data"]))) for one in request["pictures"]
    )
    assert overview.width > 300
    assert crops
