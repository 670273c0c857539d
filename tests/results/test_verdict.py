"""Whether an answer needs review, and handing it to a person."""

from typing import Any, TypedDict

import pytest
from langchain_core.messages import AIMessage
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.prebuilt import ToolNode
from langgraph.types import Command

from tests.commands import ask_arguments
from tests.replies import boxed, script
from ttsp import Result, as_tool, ask, build_graph
from ttsp.answers.absence import says_absent
from ttsp.cli.main import main
from ttsp.evaluation.data.benchmarks import benchmark_named
from ttsp.evaluation.results.scoring import is_correct

THREAD = {"configurable": {"thread_id": "1"}}
LABEL = "Take one tablet of 50 {} twice a day with water and do not drive"


@pytest.fixture
def saying(simulator, settings, question):
    def run(words, replies, **changes):
        script(simulator, replies)
        one_round = settings.changed(rounds=1, width=len(replies), gate_ratio=0, **changes)
        return ask(question["image"], words, settings=one_round)

    return run


def test_agreement_needs_no_review(saying):
    result = saying("How many people?", boxed("7", "7 people", "Seven people", "7 helmets"))
    assert (len(result.votes), result.needs_review, result.doubts) == (1, False, [])
    assert len(result.warning_codes) == len(result.warnings)


@pytest.mark.parametrize(
    ("words", "replies"),
    [
        ("How many people?", boxed(20, 21, 22, 23, 24, 25, 3, 3)),
        ("What colour?", [*boxed("red"), *[""] * 7]),
        ("Transcribe the label.", boxed(*map(LABEL.format, ["milligrams", "micrograms"] * 4))),
        (
            "Where is the cup?",
            boxed(*("leftmost", "to our left", "at the left edge", "left of it", "far left"))
            + boxed("left-hand corner", "right", "right"),
        ),
    ],
)
def test_a_thin_or_split_vote_needs_review(saying, words, replies):
    assert saying(words, replies).needs_review


def test_all_ways_to_say_that_a_thing_is_not_there_vote_together(saying):
    denials = ["There is no dog", "No dog is visible", "not visible", "no dog"]
    replies = boxed(*denials, "There is no dog in the image", "red", "red", "red")
    result = saying("What colour is the dog?", replies, vote_temperature=float("inf"))
    assert says_absent(result.answer, "the dog")


@pytest.mark.parametrize("words", ["What is the code?", "Transcribe the label."])
def test_cannot_tell_is_never_trusted(saying, words):
    result = saying(words, boxed("Cannot tell", "Unreadable", "I don't know"), min_confidence=0)
    assert (len(result.votes), result.needs_review, result.confidence) == (1, True, 0)


def test_beside_a_yes_or_a_no_not_there_is_no(saying):
    result = saying("Is there a dog?", boxed(*["No"] * 2, *["Not there"] * 2, *["Yes"] * 3))
    assert result.answer != "Yes"
    assert len(result.votes) == 2


def test_a_sign_that_reads_no_parking_is_an_answer(saying):
    result = saying("What does the parking sign say?", boxed("No parking", *["Not there"] * 2))
    assert result.votes.keys() == {"No parking", "Not there"}


@pytest.mark.parametrize(("truth", "is_right"), [("no", True), ("No parking", False)])
def test_the_scorer_reads_not_there_as_the_vote_does(truth, is_right):
    example = {"question": "Any parking?", "truth": truth, "options": [], "decimals": None}
    assert is_correct(example, "Not there", benchmark_named(None)) == is_right


def test_they_outvote_an_invented_box(saying):
    replies = boxed("None", "[]", "Not found", "N/A", "Not there", "not visible")
    replies += boxed("[10, 10, 90, 90]", "[10, 10, 90, 90]")
    result = saying("Where is the dog?", replies, answer_as="box")
    assert max(result.votes.values()) == pytest.approx(0.75, abs=0.1)
    assert "90" not in result.answer


def test_the_terminal_and_the_report_show_it(small, question, capsys, tmp_path):
    flags = ["--base-url", small.base_url, "--rounds=1", "--min-confidence=0.99", "--report=r.html"]
    assert main([*ask_arguments(question), *flags]) == 0
    assert "Needs review: confidence" in capsys.readouterr().out
    assert "Needs review: confidence" in (tmp_path / "r.html").read_text()


class Ticket(TypedDict, total=False):
    image: str
    question: str
    options: list[str]
    result: dict[str, Any]


@pytest.fixture
def doubting(small):
    return small.changed(rounds=1, review_answer=True, min_confidence=0.99)


def test_a_person_gives_the_answer_in_a_subgraph(simulator, doubting, question, scene):
    parent = StateGraph(Ticket).add_node("look", build_graph(doubting)).add_edge(START, "look")
    agent = parent.compile(InMemorySaver())
    request = agent.invoke(question, THREAD)["__interrupt__"][0].value
    assert (request["question"], request["answer"]) == (scene.question, scene.answer)
    assert request["evidence"]
    simulator.requests.clear()
    slip = agent.invoke(Command(resume={"answer": "tartan"}), THREAD)
    assert "none of the options" in slip["__interrupt__"][0].value["error"]
    other = next(option for option in scene.options if option != scene.colour)
    result = Result.from_dict(agent.invoke(Command(resume={"answer": other}), THREAD)["result"])
    assert result.answer == "ABCD"[scene.options.index(other)]
    assert (result.reviewed, result.needs_review, simulator.requests) == ("given", False, [])


def test_a_trusted_answer_does_not_pause(doubting, question):
    graph = build_graph(doubting.changed(min_confidence=0), InMemorySaver())
    assert "__interrupt__" not in graph.invoke(question, THREAD)


def test_a_person_accepts_the_answer_of_an_agents_tool(doubting, question):
    builder = StateGraph(MessagesState).add_node("tools", ToolNode([as_tool(doubting)]))
    agent = builder.add_edge(START, "tools").compile(InMemorySaver())
    call = AIMessage("", tool_calls=[{"id": "1", "name": "inspect_image", "args": question}])
    assert (
        "Needs review"
        in agent.invoke({"messages": [call]}, THREAD)["__interrupt__"][0].value["why"]
    )
    reply = agent.invoke(Command(resume=True), THREAD)["messages"][-1]
    assert "A person has accepted" in reply.content
