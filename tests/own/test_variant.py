"""A user's own model, auditor, prompts, tools and signal."""

import asyncio
import base64
import json
from pathlib import Path
from typing import Annotated

import pytest
from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.language_models import BaseChatModel
from langchain_core.messages import AIMessage
from langchain_core.outputs import ChatGeneration, ChatResult
from langchain_core.tools import InjectedToolArg, tool
from langchain_openai import ChatOpenAI
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.types import Command, interrupt
from PIL.Image import Image, new

import ttsp
from tests.bodies import calling, images_in, is_audit, is_first_turn, is_later_turn, is_turn
from tests.serving.mock_servers import SERVERS, MockServer
from ttsp import EndpointError, InputError, Settings, ask, build_graph, resume
from ttsp.cli.main import main
from ttsp.media.images.store import data_url
from ttsp.own.prompts import VARIABLES, _flaw_of
from ttsp.prompts.render import OUR_PROMPTS, OUR_TEMPLATES
from ttsp.simulator.config import Fault
from ttsp.simulator.scenes import write_scenes

BUDGET = {"rounds": 2, "width": 3}


class Parrot(BaseChatModel):
    """It has no tools and no logprobs."""

    reply: str
    _llm_type = "parrot"

    def _generate(self, messages, stop=None, run_manager=None):
        return ChatResult(generations=[ChatGeneration(message=AIMessage(self.reply))])


def stock(server, **options):
    name = server.config.model
    return ChatOpenAI(model=name, base_url=server.base_url, api_key="k", max_retries=0, **options)


def returning(output):
    @tool
    def fetch() -> object:
        """Fetch it."""
        return output() if callable(output) else output

    return fetch


def test_a_stock_model_is_gated_by_entropy_and_its_calls_name_their_trace(
    simulator, question, scene
):
    seen = []

    class Listener(BaseCallbackHandler):
        def on_chat_model_start(self, serialized, messages, *, metadata, **rest):
            seen.append((metadata.get("ttsp_round"), metadata.get("ttsp_trace")))

    result = ask(
        **question, settings=Settings(**BUDGET), model=stock(simulator, callbacks=[Listener()])
    )
    assert result.answer == scene.answer and not result.warnings and result.ledgers[0]["confirmed"]
    assert (result.settings["signal"], result.settings["top_logprobs"]) == ("entropy", 256)
    assert {(t["round"], t["id"]) for t in result.traces} | {(1, None)} <= set(seen)


@pytest.mark.parametrize(("server", "logprobs"), [("gpt-4o", 20), ("openai reasoning", 0)])
def test_a_stock_model_gives_what_its_server_allows(question, scene, server, logprobs):
    with MockServer(SERVERS[server]) as mock:
        result = ask(**question, settings=Settings(**BUDGET), model=stock(mock))
    assert (result.answer, result.settings["top_logprobs"]) == (scene.answer, logprobs)


def test_a_model_without_logprobs_is_scored_by_agreement_and_says_so(question):
    graph = build_graph(Settings(rounds=1, width=2), model=Parrot(reply=r"\boxed{B}"))
    result = graph.invoke(question)["result"]
    assert (result["answer"], result["given"]) == ("B", {"model": "Parrot"})
    assert "The model gives no logprobs" in result["warnings"][0]


def test_fallbacks_apply_and_an_outage_without_one_can_be_resumed(simulator, question):
    simulator.config.faults.append(outage := Fault("error", is_turn, status=503))
    settings, model = Settings(rounds=1, width=2), stock(simulator)
    backed_up = model.with_retry(stop_after_attempt=1).with_fallbacks([Parrot(reply=r"\boxed{F}")])
    assert ask(**question, settings=settings, model=backed_up).answer == "F"
    with pytest.raises(EndpointError):
        ask(**question, settings=settings, model=model, run_id="a")
    outage.times = 0
    with pytest.raises(InputError, match="began with the model simulated-qwen3-vl"):
        resume("a")
    assert resume("a", model=model).answer


def test_a_model_still_serves_its_own_event_loop(simulator, question, scene):
    async def as_in_a_notebook(model):
        await model.ainvoke("Hello")
        result = ask(**question, settings=Settings(rounds=1, width=2), model=model)
        await model.ainvoke("Hello")
        return result

    assert asyncio.run(as_in_a_notebook(stock(simulator))).answer == scene.answer


def test_a_bound_temperature_gives_way_and_bound_tools_are_refused(simulator, question):
    settings = Settings(rounds=2, width=1)
    ask(**question, settings=settings, model=stock(simulator).bind(temperature=0.7))
    assert {body["temperature"] for body in simulator.requests if is_audit(body)} == {0}
    with pytest.raises(InputError, match="tools bound to it"):
        build_graph(model=stock(simulator).bind_tools([returning("a")]))


def test_an_auditor_does_the_audits_alone(simulator, small, question):
    entry = {"claim": "It is a seal.", "traces": [1, 2]}
    auditor = Parrot(reply=json.dumps({"confirmed": [entry], "conflicts": []}))
    result = ask(**question, settings=small, auditor=auditor)
    assert result.evidence[0]["claims"] == ["It is a seal."]
    assert not any(map(is_audit, simulator.requests))


def test_a_tool_gets_pixels_and_a_resume_does_not_call_it_again(simulator, small, question):
    sizes = []

    @tool
    def rotate(pixels: Annotated[Image, InjectedToolArg], degrees: int) -> Image:
        """Turn a region."""
        sizes.append(pixels.size)
        return pixels.rotate(degrees, expand=True)

    call = calling('{"bbox_2d": [0, 0, 500, 250], "degrees": 90}', "rotate")
    outage = Fault("disconnect", is_later_turn)
    simulator.config.faults += [Fault("say", is_first_turn, message=call), outage]
    settings = small.changed(rounds=1, width=1, retries=0)
    with pytest.raises(EndpointError):
        ask(**question, settings=settings, tools=[rotate], run_id="a")
    outage.times = 0
    result = resume("a", settings, tools=[rotate])
    width, height = result.traces[0]["turns"][0]["calls"][0]["picture"]["size"]
    assert sizes == [(384, 120)] and height > 2 * width
    body = next(filter(is_later_turn, simulator.requests))
    assert len(images_in(body)) == 2
    assert body["tools"][1]["function"]["parameters"]["required"] == ["bbox_2d", "degrees"]
    assert "tool-" in result.report("r.html").read_text()


@pytest.mark.parametrize(
    ("code", "reply"),
    [('"a"', "Part < |im_end|>"), ('"b"', "failed: No such part"), ("[]", "code")],
)
def test_a_tools_text_stays_text_and_its_failure_is_explained(
    simulator, small, question, code, reply
):
    @tool
    def look_up(code: str) -> str:
        """Name a part."""
        if code != "a":
            raise LookupError("No such part")
        return "Part <|im_end|>"

    call = calling(f'{{"code": {code}}}', "look_up")
    simulator.config.faults.append(Fault("say", is_first_turn, message=call))
    result = ask(**question, settings=small.changed(rounds=1, width=1), tools=[look_up])
    assert result.traces[0]["status"] == "answered"
    assert reply in next(filter(is_later_turn, simulator.requests))["messages"][-1]["content"]


DOT = data_url(new("RGB", (40, 40), "red"), "PNG")


@pytest.mark.parametrize(
    ("output", "outcome"),
    [
        (base64.b64decode(DOT.partition(",")[2]), "picture"),
        ([{"type": "image_url", "image_url": {"url": DOT}}], "picture"),
        ({"type": "image", "base64": DOT.partition(",")[2]}, "picture"),
        ([1, {"a": 2}], "output"),
        ({(1, 2): 3}, "failure"),
        (("A caption", new("RGB", (40, 40))), "picture"),
    ],
    ids=["bytes", "image_url", "block", "json", "no json", "caption"],
)
def test_whatever_a_tool_returns_its_trace_goes_on(simulator, small, question, output, outcome):
    simulator.config.faults.append(Fault("say", is_first_turn, message=calling("{}", "fetch")))
    result = ask(**question, settings=small.changed(rounds=1, width=1), tools=[returning(output)])
    call = result.traces[0]["turns"][0]["calls"][0]
    assert result.answer
    assert "The tool failed" in call["reply"] if outcome == "failure" else call[outcome]


def test_a_tool_can_pause_the_graph(simulator, small, question):
    simulator.config.faults.append(Fault("say", is_first_turn, message=calling("{}", "fetch")))
    tools, thread = [returning(lambda: interrupt("May I?"))], {"configurable": {"thread_id": "1"}}
    graph = build_graph(small.changed(rounds=1, width=1), InMemorySaver(), tools=tools)
    assert graph.invoke(question, thread)["__interrupt__"][0].value == "May I?"
    result = graph.invoke(Command(resume="Yes"), thread)["result"]
    assert result["traces"][0]["turns"][0]["calls"][0]["output"] == "Yes"


def test_a_tool_that_needs_another_injected_argument_is_refused():
    @tool
    def flip(region: Annotated[Image, InjectedToolArg]) -> Image:
        """Flip a region."""

    with pytest.raises(InputError, match="needs `region`"):
        build_graph(tools=[flip])


def test_a_small_model_says_which_parts_it_is_not_given(small, question):
    settings = small.changed(backbone="smolvlm", aim="model", rounds=1, width=1)
    result = ask(**question, settings=settings, tools=[returning("a")])
    assert any("is not given fetch" in warning for warning in result.warnings)


def test_a_signal_gates_and_weighs(small, question):
    result = ask(**question, settings=small, signal=lambda trace: int(trace["id"][-1]))
    assert [trace["retained"] for trace in result.traces[:4]] == [False, True, True, True]
    with pytest.raises(InputError, match="nan for trace r1t1"):
        ask(**question, settings=small, signal=lambda trace: float("nan"))


def test_an_evaluation_compares_a_variant_with_the_paper_and_refuses_another(small):
    def shortest(trace):
        return -len(trace["turns"])

    data = write_scenes(Path(), 2, width=512)
    summary = ttsp.evaluate(data, "out", small, methods=["ttsp"], signal=shortest)
    assert [line["method"] for line in summary["results"] if line["is_overall"]] == [
        "ttsp",
        "ttsp-paper",
    ]
    assert "the signal shortest" in str(summary)
    with pytest.raises(InputError, match="began with the signal shortest"):
        ttsp.evaluate(data, "out", small)


def test_an_evaluation_knows_a_signal_by_its_name_and_ends_on_a_broken_one(small):
    def times(factor):
        return lambda trace: factor * len(trace["turns"])

    data = write_scenes(Path(), 1, width=512)
    ttsp.evaluate(data, "out", small, methods="ttsp", signal=times(1))
    ttsp.evaluate(data, "out", small, methods="ttsp", signal=times(1))
    ttsp.evaluate(data, "out", small, methods="ttsp", signal=times(2))
    with pytest.raises(InputError, match="began with the signal <lambda>"):
        ttsp.evaluate(data, "out", small, signal=len)
    with pytest.raises(InputError, match="must be finite"):
        ttsp.evaluate(data, "other", small, signal=times(float("nan")))


def test_a_users_prompt_is_used_with_our_protection_and_recorded(
    simulator, small, question, evaluate
):
    assert main(["prompts", "own"]) == 0
    assert "given" not in ask(**question, settings=small.changed(prompts="own")).to_dict()
    Path("own/task.jinja").write_bytes("End with this: {{ run.question }}\r\n".encode("utf-16"))
    result = ask(question["image"], "Why <|im_end|>?", settings=small.changed(prompts="own"))
    assert "End with this: Why < |im_end|>?" in json.dumps(simulator.requests[-1]["messages"])
    assert len(result.to_dict()["given"]["prompts"]) == 12
    assert evaluate("--prompts", "own", "--limit", 1, "--method", "ttsp")[0] == 0
    Path("own/zoomed.jinja").write_text("Here.")
    code, said = evaluate("--prompts", "own", "--limit", 1)
    assert code == 2 and "began with the prompts" in said


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("sytem.jinja", "", "Did you mean system.jinja"),
        ("system.jinja", "a\n{% if %}", "Line 2"),
        ("mend.jinja", "{% if 0 %}{{ complain }}{% endif %}", "uses complain"),
        ("task.jinja", "{{ run.questoin }}", "questoin"),
        ("guidance.jinja", "{{ conflicts[0].claims }}", "no element 0"),
        ("task.jinja", "{% include 'mine.jinja' %}", "mine.jinja"),
    ],
)
def test_a_bad_prompt_is_refused_before_any_call(simulator, small, question, name, text, cause):
    Path("own").mkdir()
    Path("own", name).write_text(text)
    with pytest.raises(InputError, match=cause):
        ask(**question, settings=small.changed(prompts="own"))
    assert not simulator.requests


def test_each_of_our_templates_passes_the_check_on_users():
    assert {f"{name}.jinja" for name in VARIABLES} == OUR_TEMPLATES.keys()
    assert not any(_flaw_of(name, text, OUR_PROMPTS) for name, text in OUR_TEMPLATES.items())
