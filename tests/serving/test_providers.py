"""The providers' real LangChain packages, with dummy keys, against mocks on loopback.

They take seconds to import, so only the worker that runs these tests does.
"""

import asyncio
import json
import subprocess
import sys

import pytest
from langchain_core.caches import InMemoryCache
from langchain_core.tools import tool
from langchain_openai import AzureChatOpenAI, ChatOpenAI
from PIL import Image

from tests.bodies import calling, images_in, is_first_turn, is_turn
from tests.serving import mock_providers as wires
from tests.serving.mock_providers import MockProvider
from tests.serving.mock_servers import SERVERS, MockServer
from ttsp import EndpointError, Settings, aask, ask, resume
from ttsp.simulator.config import Fault

KEY = {"api_key": "dummy", "max_retries": 0}
THINKING = {"type": "enabled", "budget_tokens": 1024}


def openai(mock, model="gpt-4o", **options):
    return ChatOpenAI(model=model, base_url=mock.base_url, **KEY, **options)


def azure(mock, model="o4-mini"):
    where = {"azure_endpoint": mock.root, "azure_deployment": "mine", "api_version": "2025-04-01"}
    return AzureChatOpenAI(model=model, **where, **KEY)


def claude(mock):
    from langchain_anthropic import ChatAnthropic

    return ChatAnthropic(
        model="claude-sonnet-4-5", base_url=mock.root, thinking=THINKING, max_tokens=2048, **KEY
    )


def bedrock(mock):
    from botocore.config import Config as BotoConfig
    from langchain_aws import ChatBedrockConverse

    return ChatBedrockConverse(
        model="anthropic.claude-sonnet-4-5-20250929-v1:0",
        endpoint_url=mock.root,
        region_name="us-east-1",
        aws_access_key_id="dummy",
        aws_secret_access_key="dummy",
        additional_model_request_fields={"thinking": THINKING},
        config=BotoConfig(retries={"max_attempts": 0}),
    )


def gemini(mock):
    from langchain_google_genai import ChatGoogleGenerativeAI

    return ChatGoogleGenerativeAI(
        model="gemini-3-flash", base_url=mock.root, **KEY | {"max_retries": 1}
    )


def ollama(mock):
    from langchain_ollama import ChatOllama

    return ChatOllama(model="gemma3", base_url=mock.root)


PROVIDERS = {
    "openai": (wires.OpenAIChat, openai),
    "responses": (
        wires.Responses,
        lambda mock: openai(mock, "o4-mini", reasoning={"effort": "low"}),
    ),
    "azure": (wires.AzureReasoning, lambda mock: azure(mock, "unlisted-reasoner")),
    "anthropic": (wires.Anthropic, claude),
    "gemini": (wires.Gemini, gemini),
    "bedrock": (wires.Bedrock, bedrock),
    "ollama": (wires.OllamaGemma, ollama),
}
SMALL = {"rounds": 2, "width": 2, "aim": "model"}


@pytest.fixture(params=PROVIDERS)
def provider(request, monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    wire, make = PROVIDERS[request.param]
    with MockProvider(wire()) as mock:
        yield mock, make(mock)


@pytest.fixture
def anthropic():
    with MockProvider(wires.Anthropic()) as mock:
        yield mock


@tool
def look_up(code: str) -> str:
    """Name a part."""
    return f"{code} is a wax seal"


def is_the_audit(body):
    return "You keep the Evidence Ledger" in json.dumps(body)


def is_opening(body):
    return images_in(body) and all(message["role"] != "assistant" for message in body["messages"])


def test_it_zooms_calls_a_tool_resumes_in_a_trace_and_audits(provider, question, scene):
    mock, model = provider
    call = Fault("say", is_opening, times=1, message=calling('{"code": "A7"}', "look_up"))
    outage = Fault("error", lambda body: len(images_in(body)) > 1, status=503)
    seen = {"id": "", "claim": "The seal is red.", "region": "a label", "traces": [1, 2]}
    entries = {"confirmed": [seen | {"img_idx": 0, "bbox_2d": [0, 0, 500, 500]}], "conflicts": []}
    audit = Fault("say", is_the_audit, message={"content": json.dumps(entries)})
    mock.config.faults += [audit, call, outage]
    own = {"model": model, "tools": [look_up]}
    with pytest.raises(EndpointError):
        ask(**question, settings=Settings(**SMALL, max_in_flight=1), run_id="a", **own)
    outage.times = 0
    result = resume("a", **own)
    assert result.answer == scene.answer
    assert {trace["status"] for trace in result.traces} == {"answered"}
    assert any(trace["boxes"] for trace in result.traces)
    assert result.ledgers[0]["confirmed"][0]["claims"] == [seen["claim"]]
    assert "A7 is a wax seal" in json.dumps(mock.received)
    # Only a trial may be refused. A reply that went back without its signature would be too.
    assert not [said for said in mock.refusals if "thinking" in said or "signature" in said]


def test_it_fills_a_schema(provider, question):
    mock, model = provider
    mock.config.record = {"total": 4}
    schema = {"properties": {"total": {"type": "number"}}}
    asking = aask(
        question["image"], settings=Settings(rounds=1, width=2), schema=schema, model=model
    )
    assert asyncio.run(asking).value == {"total": 4}


def test_a_refused_request_fails_one_trace_and_a_forbidden_one_is_raised(provider, question):
    mock, model = provider
    settings = Settings(rounds=1, width=3, aim="model")
    mock.config.faults.append(fault := Fault("error", is_opening, times=1, status=400))
    statuses = [trace["status"] for trace in ask(**question, settings=settings, model=model).traces]
    assert sorted(statuses) == ["answered", "answered", "failed"]
    fault.times, fault.status = 1, 403
    with pytest.raises(EndpointError):
        ask(**question, settings=settings, model=model)


@pytest.mark.parametrize("server", ["no tools", "dashscope", "gemini 3", "openrouter", "gpt-5"])
def test_what_our_client_survives_a_users_model_survives(question, scene, server):
    with MockServer(SERVERS[server]) as mock:
        model = openai(mock, mock.config.model, use_responses_api=False)
        result = ask(**question, settings=Settings(**SMALL), model=model)
    assert result.answer == scene.answer
    assert result.ledgers[0]["confirmed"]


def test_a_hosts_cache_does_not_repeat_a_sample(anthropic, question, monkeypatch):
    monkeypatch.setattr("langchain_core.globals._llm_cache", InMemoryCache())
    ask(**question, settings=Settings(**SMALL, max_in_flight=1), model=claude(anthropic))
    assert sum(map(is_first_turn, anthropic.requests)) == 4 + 1  # And the trial.
    assert anthropic.most_in_flight == 1


def test_each_fallback_is_negotiated_with_and_named(anthropic, question):
    with MockProvider(wires.AzureReasoning()) as first:
        model = azure(first).with_fallbacks([claude(anthropic)])
        assert ask(**question, settings=Settings(**SMALL), model=model).answered_by == ["o4-mini"]
        first.config.faults.append(Fault("error", status=503))
        result = ask(**question, settings=Settings(**SMALL), model=model)
    assert result.answered_by == ["claude-sonnet-4-5"]
    assert "fallback_answered" in result.warning_codes


def test_a_tall_screenshot_fits_and_the_last_turn_may_call_no_tool(anthropic):
    settings = Settings(rounds=1, width=1, max_turns=1)
    result = ask(Image.new("RGB", (1080, 32_000)), "What?", None, settings, model=claude(anthropic))
    assert result.traces[0]["status"] == "answered"
    assert anthropic.received[-1]["tool_choice"] == {"type": "none"}


def test_a_lone_surrogate_stays_text(anthropic, question):
    anthropic.wire.write = lambda words, calls, reply: wires.Anthropic().write(
        "\ud800 \\boxed{A}", [], reply
    )
    assert (
        ask(**question, settings=Settings(rounds=1, width=1), model=claude(anthropic)).answer == "A"
    )


HUNG = """
import sys
from langchain_openai import ChatOpenAI
from ttsp import Settings, ask

model = ChatOpenAI(model=sys.argv[3], base_url=sys.argv[1], api_key="dummy")
settings = Settings(rounds=1, width=2, timeout=3, aim="model")
print(*sorted(t["status"] for t in ask(sys.argv[2], "?", None, settings, model=model).traces))
"""


def test_a_hung_call_fails_its_trace_and_lets_the_process_end(simulator, question):
    simulator.config.faults.append(Fault("hang", lambda b: is_turn(b) and images_in(b), times=1))
    command = [sys.executable, "-c", HUNG, simulator.base_url, question["image"]]
    command.append(simulator.config.model)
    assert subprocess.check_output(command, text=True, timeout=120) == "answered failed\n"
