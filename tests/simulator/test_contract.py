"""What TTSP relies on, asserted of real vLLM, real llama.cpp and the simulator alike."""

import base64
import json
import uuid

import httpx2
import numpy as np
import pytest
from PIL import Image

from scripts.pocket.scenes import cell_box, draw_scene
from ttsp import Settings
from ttsp.media.images.store import data_url
from ttsp.prompts.audit_schema import audit_schema
from ttsp.serving.client.wire import decode_reply
from ttsp.tools.tool_calls import read_arguments, recover_calls
from ttsp.tools.zoom import ZOOM_SCHEMA


def image_block(image):
    return {"type": "image_url", "image_url": {"url": data_url(image, "PNG")}}


CARDS = image_block(draw_scene(1, 256).image)
LONG_TEXT = {"type": "text", "text": "why " * 52_000}


LIKE_VLLM = [(name, route) for name in ("simulator", "vllm") for route in ("", "/ttsp")]
like_vllm = pytest.mark.parametrize("door", LIKE_VLLM, ids="".join, indirect=True)


@pytest.fixture(params=[*LIKE_VLLM, ("llama", "")], ids="".join)
def door(request):
    return request.param


@pytest.fixture
def client(request, door):
    server = request.getfixturevalue(door[0])
    if door[0] == "simulator":
        vars(server.config).update(api_key="pocket-key", model="pocket-qwen3-vl", max_images=100)
    headers = {"authorization": "Bearer pocket-key"}
    with httpx2.Client(base_url=server.base_url, headers=headers, timeout=300) as link:
        yield link


@pytest.fixture
def post(client, door):
    def send(*blocks, **changes):
        content = [*(blocks or [CARDS]), {"type": "text", "text": "What colour?"}]
        body = {"model": "pocket-qwen3-vl", "messages": [{"role": "user", "content": content}]}
        body |= {"tools": [ZOOM_SCHEMA], "temperature": 0, "max_completion_tokens": 200}
        body |= {"logprobs": True, "top_logprobs": 256, "top_k": -1, "seed": 1} | changes
        return client.post(
            f"{door[1]}/chat/completions", json={k: v for k, v in body.items() if v is not None}
        )

    return send


@like_vllm
def test_models_and_the_plugin_describe_themselves(client):
    (model,) = client.get("/models").json()["data"]
    assert (model["id"], model["owned_by"], model["max_model_len"]) == (
        "pocket-qwen3-vl",
        "vllm",
        51_200,
    )
    assert client.get("/ttsp").json() == {"protocol": 1}


@like_vllm
def test_a_zoom_is_a_parsed_call_with_logprobs_for_every_token(post):
    reply = post().json()
    (choice,), count = reply["choices"], reply["usage"]["completion_tokens"]
    (call,) = choice["message"]["tool_calls"]
    assert (choice["finish_reason"], call["function"]["name"]) == (
        "tool_calls",
        "image_zoom_in_tool",
    )
    assert len(json.loads(call["function"]["arguments"])["bbox_2d"]) == 4
    if packed := reply.get("packed_logprobs"):
        rows = np.frombuffer(base64.b64decode(packed["values"]), "<f4").reshape(count, 257)
        tokens, sampled, top = packed["tokens"], rows[:, 0], rows[:, 1:]
    else:
        content = choice["logprobs"]["content"]
        tokens, sampled = [at["token"] for at in content], [at["logprob"] for at in content]
        top = np.array([[other["logprob"] for other in at["top_logprobs"]] for at in content])
    assert top.shape == (count, 256) and (top[:, 0] == sampled).all() and (np.diff(top) <= 0).all()
    assert "<tool_call>" in "".join(tokens) and tokens[-1] == "<|im_end|>"


def test_a_zoom_can_be_read_with_256_logprobs_for_every_token(post):
    """Under the pocket's template, which shows no tools, llama.cpp leaves a call in the text."""
    reply = decode_reply(post().content)
    calls = [read_arguments(call.function.arguments) for call in reply.message.tool_calls or []]
    (call,) = calls or [arguments for _, arguments in recover_calls(reply.message.content, ())[1]]
    assert len(call["bbox_2d"]) == 4
    assert reply.logprobs.top.shape == (reply.usage["completion_tokens"], 256)


def test_a_call_that_is_cut_off_stays_in_the_text(post):
    whole = post().json()["usage"]["completion_tokens"]
    reply = post(max_completion_tokens=whole - 12).json()
    (choice,) = reply["choices"]
    assert (choice["finish_reason"], reply["usage"]["completion_tokens"]) == ("length", whole - 12)
    assert "<tool_call>" in choice["message"]["content"] and not choice["message"].get("tool_calls")


def test_a_crop_in_a_tool_message_is_read(post):
    function = {"name": "image_zoom_in_tool", "arguments": "{}"}
    scene = draw_scene(1, 512)
    messages = [
        {"role": "user", "content": [CARDS]},
        {
            "role": "assistant",
            "tool_calls": [{"id": "c", "type": "function", "function": function}],
        },
        {
            "role": "tool",
            "tool_call_id": "c",
            "content": [image_block(scene.image.crop(cell_box(scene.cards[0], 512)))],
        },
    ]
    assert (
        f"\\boxed{{{scene.colour}}}"
        in post(messages=messages).json()["choices"][0]["message"]["content"]
    )


def test_a_seed_repeats_a_sample(post):
    def zoom(seed):
        said = decode_reply(post(temperature=1, seed=seed, top_logprobs=2).content).message
        return said.content, *(call.function.arguments for call in said.tool_calls or [])

    assert zoom(3) == zoom(3) and len({zoom(seed) for seed in range(6)}) > 1


@like_vllm
def test_an_image_can_be_named_by_uuid_once_it_was_sent(post):
    name = uuid.uuid4().hex
    reference = {"type": "image_url", "image_url": None, "uuid": name}
    missed = post(reference, max_completion_tokens=1)
    assert missed.status_code == 400 and "Cache miss" in missed.json()["error"]["message"]
    sent = post(CARDS | {"uuid": name}, max_completion_tokens=1)
    assert post(reference, max_completion_tokens=1).json()["usage"] == sent.json()["usage"]


def test_an_audit_follows_its_schema(post):
    shape = {
        "type": "json_schema",
        "json_schema": {"name": "a", "schema": audit_schema(Settings())},
    }
    reply = post(tools=None, response_format=shape, top_logprobs=2).json()
    assert list(json.loads(reply["choices"][0]["message"]["content"])) == ["confirmed", "conflicts"]


@like_vllm
@pytest.mark.parametrize(
    ("blocks", "changes", "status", "words"),
    [
        ([], {"top_logprobs": 257}, 400, "max allowed: 256"),
        ([], {"max_completion_tokens": 51_201}, 400, "max_model_len"),
        ([LONG_TEXT], {"chat_template_kwargs": {"verbatim": True}}, 400, "maximum context length"),
        ([], {"model": "other"}, 404, "does not exist"),
        ([CARDS] * 101, {}, 400, "At most 100 image"),
        ([image_block(Image.new("RGB", (4000, 10)))], {}, 400, "Qwen3VLProcessor"),
    ],
    ids=["logprobs", "reply", "context", "model", "images", "thin"],
)
def test_refusals(post, blocks, changes, status, words):
    response = post(*blocks, **changes)
    assert response.status_code == status and words in response.json()["error"]["message"]


def test_a_wrong_key_is_refused(client, post):
    client.headers["authorization"] = "Bearer wrong"
    assert post().status_code == client.get("/ttsp").status_code == 401
