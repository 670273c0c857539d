"""A graph's user gets what `ask` gives, and a person's value beats the vote."""

import json
from pathlib import Path

import pytest
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command
from PIL import Image
from pydantic import BaseModel

from ttsp import InputError, Result, as_tool, ask, build_graph
from ttsp.cli.main import main

THREAD = {"configurable": {"thread_id": "1"}}


class Scale(BaseModel):
    weight: float
    unit: str


@pytest.fixture
def reading(simulator):
    Image.new("RGB", (64, 64), "white").save("blank.png")
    simulator.config.record = {"weight": 64.5, "unit": "kg"}
    return {"image": "blank.png", "answer_schema": Scale}


def test_a_graphs_result_has_its_report_and_picture(small, question, scene):
    output = build_graph(small).invoke(question)
    result = Result.from_dict(output["result"])
    assert result.annotated().size == scene.image.size and result.answer == scene.answer
    Path("saved.json").write_text(json.dumps(output))
    assert main(["report", "saved.json"]) == 0
    assert Path("saved.html").read_text() == result.report("own.html").read_text()
    with pytest.raises(InputError, match="graph's `result`"):
        Result.from_dict(output)


def test_a_setting_under_configurable_is_warned_of(small, question):
    result = build_graph(small).invoke(question, {"configurable": {"width": 1}})["result"]
    assert "passed over width" in result["warnings"][0]


def test_the_tool_takes_a_name_and_a_description(small):
    tool = as_tool(small, name="read_gauge", description="Reads a gauge.")
    assert (tool.name, tool.description) == ("read_gauge", "Reads a gauge.")


@pytest.mark.parametrize("rounds", [1, 3])
def test_a_persons_value_beats_the_vote_and_is_marked_as_theirs(small, reading, rounds):
    graph = build_graph(small.changed(review=True, rounds=rounds), InMemorySaver())
    weight, unit = graph.invoke(reading, THREAD)["__interrupt__"][0].value["confirmed"]

    def edit(claim):
        action = {"args": {"confirmed": [weight | {"claims": [claim]}, unit]}}
        decision = {"type": "edit", "edited_action": action}
        return graph.invoke(Command(resume={"decisions": [decision]}), THREAD)

    assert "weight: 'heavy' is not" in edit("heavy")["__interrupt__"][0].value["error"]
    nameless = graph.invoke(Command(resume={"confirmed": [{"claims": ["54.5"]}]}), THREAD)
    assert "unit, weight" in nameless["__interrupt__"][0].value["error"]
    output = edit(54.5)
    while "__interrupt__" in output:
        output = graph.invoke(Command(resume={"decisions": [{"type": "approve"}]}), THREAD)
    result = Result.from_dict(output["result"])
    assert result.value == {"weight": 54.5, "unit": "kg"} and not result.doubts
    assert result.fields["weight"]["reviewed"] and "reviewed" not in result.fields["unit"]
    assert "54.5 (from the reviewer" in str(result)


@pytest.mark.parametrize(("confidence", "stop_reason"), [(0.8, "settled"), (1, "budget")])
def test_the_confidence_to_stop_at_holds_for_fields(small, reading, confidence, stop_reason):
    settings = small.changed(adaptive=True, stop_confidence=confidence)
    assert ask(reading["image"], settings=settings, schema=Scale).stop_reason == stop_reason
