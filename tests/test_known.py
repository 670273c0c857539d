"""A region, names and a prior, through each way of asking."""

import json
from pathlib import Path

import pytest
from langgraph.checkpoint.memory import InMemorySaver

from tests.bodies import has_ledger, is_audit, is_first_turn
from ttsp import EndpointError, InputError, as_tool, ask, build_chat_graph, build_graph, resume
from ttsp.cli.main import main
from ttsp.simulator.config import Fault

QUESTION = "What colour is the seal?"
PRIOR = {"confirmed": [{"claims": ["The aisle is number seven."]}]}


@pytest.fixture
def region(scene):
    left, top, right, bottom = map(round, scene.box)
    return [max(0, left - 60), max(0, top - 60), min(768, right + 60), min(480, bottom + 60)]


def by_graph(image, settings, known):
    asked = {"image": image, "question": QUESTION} | known
    return build_graph(settings).invoke(asked)["result"]


def by_resuming(image, settings, known, simulator):
    simulator.config.faults.append(Fault("error", is_audit, times=1, status=401))
    arguments = dict(zip(("region", "names", "prior"), known.values(), strict=True))
    with pytest.raises(EndpointError):
        ask(image, QUESTION, settings=settings, run_id="run", **arguments)
    return resume("run", settings).to_dict()


def by_command(image, settings, known, capsys):
    Path("prior.json").write_text(json.dumps(known["prior_ledger"]))
    flags = ["--region", ",".join(map(str, known["image_region"])), "--prior", "prior.json"]
    flags += ["--name", *known["image_names"], "--rounds", "2", "--width", "4", "--json"]
    assert main(["ask", image, QUESTION, "--base-url", settings.base_url, *flags]) == 0
    return json.loads(capsys.readouterr().out)


def by_tool(image, settings, known):
    arguments = {"image": image, "question": QUESTION} | known
    call = {"type": "tool_call", "id": "1", "name": "inspect_image", "args": arguments}
    return as_tool(settings).invoke(call).artifact


@pytest.mark.parametrize("way", ["graph", "resume", "command", "tool"])
def test_all_three_reach_the_model(simulator, small, question, scene, region, way, capsys):
    known = {"image_region": region, "image_names": ["the {{ left }} bay"], "prior_ledger": PRIOR}
    asked = question["image"], small, known
    result = {
        "graph": lambda: by_graph(*asked),
        "resume": lambda: by_resuming(*asked, simulator),
        "command": lambda: by_command(*asked, capsys),
        "tool": lambda: by_tool(*asked),
    }[way]()
    assert result["answer"] == scene.colour
    boxes = [box for trace in result["traces"] for box in trace["boxes"]]
    assert boxes
    for box in boxes:
        assert region[0] <= box[0] < box[2] <= region[2]
        assert region[1] <= box[1] < box[3] <= region[3]
    first_round = [trace["pool"] for trace in result["traces"] if trace["round"] == 1]
    assert set(first_round) == {"fresh", "guided"}
    openings = list(filter(is_first_turn, simulator.requests))
    assert all("the {{ left }} bay" in json.dumps(body) for body in openings)
    assert all(("number seven" in json.dumps(body)) == has_ledger(body) for body in openings)
    assert "scene.png" not in json.dumps(simulator.requests)


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        ({"region": [50, 50, 50, 90]}, "is empty"),
        ({"region": [800, 0, 900, 90]}, "outside the 768x480"),
        ({"region": [0, 0, float("nan"), 9]}, "four numbers"),
        ({"names": ["a", "b"]}, "2 names for 1"),
        ({"prior": {"seal": "blue"}}, "earlier result, or a ledger"),
    ],
)
def test_bad_input_is_refused_before_any_request(simulator, small, question, known, cause):
    with pytest.raises(InputError, match=cause):
        ask(**question, settings=small, **known)
    assert simulator.requests == []


def test_a_wrong_prior_is_overturned(settings, scene):
    lie = {"confirmed": [{"claims": ["The seal is cyan."]}]}
    result = ask(scene.image, QUESTION, settings=settings, prior=lie)
    assert result.answer == scene.colour
    assert "cyan" not in json.dumps(result.evidence)


def test_an_earlier_results_boxes_are_kept_only_for_the_same_picture(small, scene):
    earlier = ask(scene.image, QUESTION, settings=small.changed(width=8))
    for image, has_boxes in [(scene.image, True), (scene.image.rotate(180), False)]:
        result = ask(image, QUESTION, settings=small.changed(rounds=1), prior=earlier)
        (entry, *_) = result.ledgers[0]["confirmed"]
        assert bool(entry["box"]) == has_boxes
        assert "Given beforehand" in result.report("r.html").read_text()


def test_a_chats_follow_up_starts_from_the_last_ledger(small, question):
    chat = build_chat_graph(small.changed(width=8), InMemorySaver())
    thread = {"configurable": {"thread_id": "1"}}
    first = [{"type": "text", "text": QUESTION}, {"type": "image", "url": question["image"]}]
    chat.invoke({"messages": [("user", first)]}, thread)
    chat.invoke({"messages": "Are you sure?"}, thread)
    traces = chat.get_state(thread).values["result"]["traces"]
    assert "guided" in {trace["pool"] for trace in traces if trace["round"] == 1}
