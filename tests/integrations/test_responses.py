"""`/v1/responses` by the stock `openai` client, and what agent libraries need of the proxy."""

import json

import openai
import pytest
from pydantic import BaseModel

from tests.pdfs import lines, pdf
from tests.replies import boxed, script
from ttsp import ask
from ttsp.integrations.mcp_server import MOST_CHARACTERS, fitted_reply
from ttsp.media.images.store import data_url
from ttsp.simulator.config import Fault


class Seal(BaseModel):
    colour: str


@pytest.fixture
def asked(scene):
    image = {"type": "input_image", "image_url": data_url(scene.image, "PNG")}
    parts = [image, {"type": "input_text", "text": "What colour?"}]
    return {"model": "ttsp-answer", "input": [{"role": "user", "content": parts}]}


def test_text_comes_whole_and_a_schema_streamed(client, hasty, asked, scene):
    reply = client.responses.create(**asked, instructions="Be brief.")
    assert reply.output_text == scene.colour and reply.usage.total_tokens > 1000
    type(reply).model_validate(reply.to_dict())
    with client.responses.stream(**asked, text_format=Seal) as stream:
        assert stream.get_final_response().output_parsed == Seal(colour=scene.colour)


def test_of_several_tools_the_one_for_the_result_is_called(client, asked, scene):
    shape = {"type": "function", "parameters": Seal.model_json_schema()}
    tools = [shape | {"name": name} for name in ("weather", "final_result")]
    with client.responses.stream(**asked, tools=tools, tool_choice="required") as stream:
        (call,) = stream.get_final_response().output
    assert (call.name, json.loads(call.arguments)) == ("final_result", {"colour": scene.colour})


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"previous_response_id": "resp_1"}, "`previous_response_id` cannot"),
        ({"tools": [{"type": "web_search"}]}, "`web_search` cannot"),
        ({"input": [{"type": "item_reference", "id": "msg_1"}]}, "stores no responses"),
        ({"input": [1]}, "malformed"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(client, fields, cause):
    with pytest.raises(openai.BadRequestError, match=cause):
        client.responses.create(**{"model": "ttsp", "input": "Hello"} | fields)


def test_a_late_failure_ends_the_stream_as_failed(client, hasty, simulator):
    simulator.config.latency = 0.3
    simulator.config.faults.append(Fault("error"))
    *_, last = client.responses.create(model="ttsp", input="Hello", stream=True)
    assert last.type == "response.failed" and last.response.error.message


def test_an_object_that_was_asked_for_in_words_comes_alone(client, simulator, messages):
    script(simulator, boxed('{"colour": "red"}'))
    told = {"role": "system", "content": "Reply with JSON in a ```json code block."}
    reply = client.chat.completions.create(model="ttsp", messages=[told, *messages])
    assert json.loads(reply.choices[0].message.content) == {"colour": "red"}


def test_a_long_table_fits_an_mcp_host_and_says_what_is_left_out(simulator, small):
    rows = [{"text": f"Item {n}", "count": n, "price": n + 0.5} for n in range(60)]
    script(simulator, boxed(json.dumps({"rows": rows})))
    settings, schema = small.changed(rounds=1, width=1), {"properties": {"rows": {}}}
    result = ask(pdf(lines("Item 1", "Item 2")), settings=settings, schema=schema).to_dict()
    text, summary = fitted_reply(result)
    assert summary["value"] == {"rows": rows} and summary["doubts"] == result["doubts"]
    assert "Left out" in text and len(json.dumps([text, text, summary])) <= MOST_CHARACTERS
    text, summary = fitted_reply(result | {"value": {"rows": rows * 50}})
    assert "value" not in summary and "the end of the answer" in text


def test_a_clients_own_kinds_of_tool_are_passed_over(client, asked, scene):
    tools = [{"type": "custom", "name": "patch"}, {"type": "namespace", "name": "crm", "tools": []}]
    assert client.responses.create(**asked, tools=tools).output_text == scene.colour


def test_a_file_url_is_a_url_like_any_other(client, asked, simulator):
    asked["input"][0]["content"][0] = {
        "type": "input_file",
        "file_url": f"{simulator.base_url}/a.pdf",
    }
    with pytest.raises(openai.BadRequestError, match="fetches no URLs"):
        client.responses.create(**asked)


def test_both_routes_carry_the_verdict(client, asked, messages):
    replies = [
        client.responses.create(**asked),
        client.chat.completions.create(model="ttsp", messages=messages),
    ]
    for reply in replies:
        assert reply.ttsp["needs_review"] == (reply.ttsp["confidence"] < 0.5)
    assert "review" in replies[1].choices[0].message.content
