"""Each backbone on each real engine, with the vendor's template, real sizes and several zooms.

A script supplies the replies, in the backbone's own format, and the engine's parsers read them.
"""

import base64
import io
import json
import re
from dataclasses import dataclass
from importlib.metadata import distributions
from itertools import pairwise

import httpx2
import pytest
from PIL import Image

from scripts.full_size import Relay, full_size_llama, full_size_vllm
from scripts.qwen_files import qwens_count, vendors_template
from tests.bodies import images_in
from tests.conftest import variable_or_skip
from ttsp import Settings, ask
from ttsp.prompts.tokens import prompt_tokens, text_tokens
from ttsp.serving.profiles import PROFILES, recognise
from ttsp.simulator.scenes import draw_scene

pytestmark = pytest.mark.skipif(
    not all(any(distributions(name=name)) for name in ("trl", "qwen-agent")),
    reason="needs `pip install --no-deps trl qwen-agent`",
)

BOXES = [[100, 120, 400, 380], [500, 520, 640, 700], [30, 600, 330, 900]]
IMAGE = re.compile(r"<\|vision_start\|>(?:<\|image_pad\|>)*<\|vision_end\|>")


@dataclass(frozen=True)
class Model:
    name: str
    template: str
    thinks: bool = False
    writes_xml: bool = False

    def says(self, turn):
        thought = f"Thought {turn}: 先看左边.\n</think>\n\n" if self.thinks else ""
        if turn == len(BOXES):
            return f"{thought}It is red. \\boxed{{red}}"
        arguments = {"bbox_2d": BOXES[turn], "label": "a label"}
        if self.writes_xml:
            tags = "".join(f"<parameter={k}>\n{v}\n</parameter>\n" for k, v in arguments.items())
            call = f"\n<tool_call>\n<function=image_zoom_in_tool>\n{tags}</function>\n</tool_call>"
        else:
            written = json.dumps({"name": "image_zoom_in_tool", "arguments": arguments})
            call = f"<tool_call>\n{written}\n</tool_call>"
        return f"{thought}Remark {turn}.\n{call}"


# In the order of vLLM's parsers, since it is started once for each set of them. `trl` has no
# template of Qwen3-VL Thinking, for which Qwen3.5's stands in: it treats reasoning alike.
MODELS = [
    Model("Qwen3-VL-4B-Instruct", "qwen3_vl"),
    Model("Qwen2.5-VL-7B-Instruct", "qwen2_5_vl"),
    Model("DeepEyes-7B", "qwen2_5_vl"),
    Model("Qwen3-VL-8B-Thinking", "qwen3_5_think", thinks=True),
    Model("Qwen3.5-9B", "qwen3_5_think", thinks=True, writes_xml=True),
    Model("Qwen3.5-2B", "qwen3_5_nothink", writes_xml=True),
    Model("Qwen3.6-27B", "qwen3_6", thinks=True, writes_xml=True),
    Model("Qwen3.8-27B", "qwen3_8", thinks=True, writes_xml=True),
]


@pytest.fixture(scope="module")
def vllm_for(tmp_path_factory):
    running = {}

    def get(model):
        variable_or_skip("TTSP_TEST_VLLM")
        name = recognise(model.name)
        parsers = PROFILES[name].tool_parser, PROFILES[name].reasoning_parser
        if parsers not in running:
            while running:
                running.popitem()[1].kill()
            running[parsers] = full_size_vllm(tmp_path_factory.mktemp("vllm"), name).start()
        return running[parsers]

    yield get
    for server in running.values():
        server.kill()


def test_a_vllm_with_no_key_refuses_a_foreign_host_name(vllm_for):
    url = f"{vllm_for(MODELS[0]).base_url}/models"
    hosts = ("localhost", "a.invalid")
    assert [httpx2.get(url, headers={"host": host}).status_code for host in hosts] == [200, 403]


def through_vllm(relay, model, body, text):
    reply = relay.forward(
        body,
        chat_template=vendors_template(model.template),
        structured_outputs={"choice": [text]},
        return_prompt_text=True,
    )
    return reply, reply["prompt_text"]


def through_llama(relay, model, body, text):
    """It takes no grammar beside tools, so the reply is a prefill that it echoes and ends."""
    prompt = relay.forward(body, max_completion_tokens=1, verbose=True)["__verbose"]["prompt"]
    thought, _, said = text.rpartition("\n</think>\n\n")
    prefill = {"role": "assistant", "content": said} | (
        {"reasoning_content": thought} if thought else {}
    )
    ending = {"echo": True, "logit_bias": [[2, 1000]]}
    return relay.forward(body, messages=[*body["messages"], prefill], **ending), prompt


def real_tokens(prompt, body, patch):
    urls = [image["image_url"]["url"].partition(",")[2] for image in images_in(body)]
    sizes = [Image.open(io.BytesIO(base64.b64decode(url))).size for url in urls]
    return qwens_count(IMAGE.sub("", prompt)) + sum(w * h // patch**2 + 2 for w, h in sizes)


def run_script(engine, through, model, monkeypatch, foreign=False):
    """One trace that zooms until its last turn. Returns it with each turn's prompt and reply."""
    monkeypatch.setattr("ttsp.serving.client.uploads.Uploads.held", lambda *unused: set())
    turns, patch = [], PROFILES[recognise(model.name)].vision.patch

    def answer(body):
        if body["max_completion_tokens"] <= 16:
            return relay.forward(body)
        text = model.says(len(turns))
        reply, prompt = through(relay, model, body, text)
        reply["usage"] = {
            "prompt_tokens": real_tokens(prompt, body, patch),
            "completion_tokens": qwens_count(text) + 1,
        }
        if logprobs := reply["choices"][0].get("logprobs"):
            logprobs["content"] += logprobs["content"][-1:] * qwens_count(text)
            if through is through_llama:  # An echo has no tokens, and logprobs must cover the text.
                logprobs["content"][0] = logprobs["content"][0] | {"token": text}
        turns.append((IMAGE.sub("[image]", prompt), reply["choices"][0]["message"]))
        return reply

    with Relay(engine, model.name, answer) as relay:
        if foreign:
            relay.served["owned_by"] = "another"
        budget = {"rounds": 1, "width": 1, "max_turns": 4, "view_tokens": 2048, "top_logprobs": 5}
        scene = draw_scene(3, width=3072)
        result = ask(
            scene.image, scene.question, settings=Settings(base_url=relay.base_url, **budget)
        )
    return result, turns


def assert_nothing_is_lost(model, result, turns):
    (trace,), prompts = result.traces, [prompt for prompt, _ in turns]
    assert (result.answer, len(trace["boxes"]), result.warnings) == ("red", 3, []), trace["reason"]
    assert all(later.startswith(earlier) for earlier, later in pairwise(prompts))
    assert re.search(r'<tools>\s*\{.*"bbox_2d"', prompts[0]) and "cannot zoom again" in prompts[-1]
    assert [prompt.count("[image]") for prompt in prompts] == [1, 2, 3, 4]
    assert "<|im_start|>tool" not in prompts[-1]
    for number, box in enumerate(BOXES):
        assert str(box) in prompts[-1] and f"Remark {number}." in prompts[-1]
        assert (f"Thought {number}" in prompts[-1]) == model.thinks
    for number, turn in enumerate(trace["turns"]):
        estimate = prompt_tokens(result.to_dict(), "", trace["turns"][:number])
        assert 1500 < turn["usage"]["prompt_tokens"] <= estimate


def assert_the_engine_parsed(model, turns):
    messages = [message for _, message in turns]
    thoughts = [m.get("reasoning") or m.get("reasoning_content") or "" for m in messages]
    assert ["Thought" in thought for thought in thoughts] == [model.thinks] * 4
    assert "boxed" in messages[-1]["content"]
    # Those that are told of the tool in words, or whose template is a stand-in, are read by TTSP.
    if model.template != "qwen2_5_vl" and "Thinking" not in model.name:
        calls = [json.loads(m["tool_calls"][0]["function"]["arguments"]) for m in messages[:-1]]
        assert [call["bbox_2d"] for call in calls] == BOXES


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_on_llama_cpp(model, tmp_path, monkeypatch):
    if "Thinking" in model.name:  # llama.cpp takes the format of calls from the template.
        model = Model(model.name, model.template, thinks=True, writes_xml=True)
    with full_size_llama(tmp_path, model.template) as engine:
        result, turns = run_script(engine, through_llama, model, monkeypatch)
    assert_nothing_is_lost(model, result, turns)
    assert_the_engine_parsed(model, turns)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_on_vllm(model, vllm_for, monkeypatch):
    result, turns = run_script(vllm_for(model), through_vllm, model, monkeypatch)
    assert_nothing_is_lost(model, result, turns)
    assert_the_engine_parsed(model, turns)


@pytest.mark.parametrize("model", MODELS[4::3], ids=lambda model: model.name)
def test_crops_sent_as_the_user_keep_the_reasoning(model, tmp_path, monkeypatch):
    with full_size_llama(tmp_path, model.template) as engine:
        result, turns = run_script(engine, through_llama, model, monkeypatch, foreign=True)
    assert_nothing_is_lost(model, result, turns)


@pytest.mark.parametrize(
    "text",
    [
        json.dumps([{"img_idx": 0, "bbox_2d": [n, 20, 305, 4]} for n in range(9)]),
        "".join(f"{letter}. {n}\n" for n, letter in enumerate("ABCDEFGHIJKLMNOPQRSTUVWXYZ")),
        "ਇਸ ਤਸਵੀਰ ਵਿੱਚ ਦੁਕਾਨ ਦੇ ਬੋਰਡ ਉੱਤੇ ਕੀ ਲਿਖਿਆ ਹੈ?",
        "ဤပုံရှိ ဆိုင်းဘုတ်တွင် ဘာရေးထားသနည်း။",
        "ምልክቱ ላይ ምን ተጽፏል? Ի՞նչ է գրված ცედურზე? ماذا تقول اللافتة؟",
        "Τι γράφει η πινακίδα; Що написано на вивісці? Biển báo ghi gì?",
        "圖中左邊招牌上寫著什麼？ 看板には何と書いてありますか 간판에 뭐라고 쓰여 있습니까",
        "🦑🧯🪜 𝔘𝔫𝔦 ∮∇⊗ \\frac{\\partial^2 u}{\\partial x_i^{2}}",
        "XK7-QZV-09WJ HGFTRW a b c x1 y2 Kaiserschmarrnzubereitung Szczebrzeszyn",
    ],
)
def test_the_estimate_is_not_below_qwens_count(text):
    assert qwens_count(text) <= text_tokens(text)


def test_the_estimate_stays_near_qwens_count_on_real_replies(data):
    lines = (data / "model_outputs/qwen_vl_max_mathvision_boxed.jsonl").read_text().splitlines()
    texts = [max(map(str, json.loads(line).values()), key=len) for line in lines]
    ratios = sorted(text_tokens(text) / qwens_count(text) for text in texts)
    assert ratios[0] >= 1 and ratios[len(ratios) // 2] < 1.8


def test_gemmas_template_which_has_no_tool_role_gets_tools_as_text(tmp_path):
    def answer(body):
        relay.forward(body, max_completion_tokens=1)  # The real template judges the roles.
        return relay.simulated(body)

    with full_size_llama(tmp_path, "gemma3") as engine, Relay(engine, "gemma-3", answer) as relay:
        settings = Settings(base_url=relay.base_url, rounds=1, width=3, view_tokens=256)
        result = ask(draw_scene(3, width=768).image, "What colour?", settings=settings)
    assert all(trace["status"] == "answered" and trace["boxes"] for trace in result.traces)
