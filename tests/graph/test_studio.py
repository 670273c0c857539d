"""The real `langgraph dev` server, driven as Studio drives it."""

import json
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from langgraph_sdk.errors import BadRequestError
from playwright.sync_api import sync_playwright

from tests.bodies import has_ledger, is_audit, is_first_turn
from tests.commands import ROOT
from tests.conftest import variable_or_skip
from tests.graph.conftest import KEY, QUESTION, new_thread
from tests.pdfs import lines, pdf
from ttsp import ask
from ttsp.cli.main import main
from ttsp.known import KEYS
from ttsp.settings import RunSettings
from ttsp.simulator.config import Fault
from ttsp.simulator.scenes import draw_scene

WORDS = {"type": "text", "text": QUESTION["question"]}
CHAT = {"messages": [{"role": "user", "content": [WORDS, {"type": "image", "url": "scene.png"}]}]}
INPUTS = {"ttsp": QUESTION, "ttsp_chat": CHAT, "parent": QUESTION}


def scores(result):
    return [trace["score"] for trace in result["traces"]]


@pytest.mark.parametrize(
    ("graph", "inputs"),
    [
        ("ttsp", {"image", "question", "options", "answer_schema", *KEYS}),
        ("ttsp_chat", {"messages"}),
    ],
)
def test_schemas_describe_everything_and_the_drawing_shows_the_trace(studio, graph, inputs):
    assistant = studio.client.assistants.search(graph_id=graph)[0]["assistant_id"]
    schemas = studio.client.assistants.get_schemas(assistant)
    fields, settings = (
        schemas["input_schema"]["properties"],
        schemas["context_schema"]["properties"],
    )
    assert fields.keys() == inputs and settings.keys() == RunSettings.model_fields.keys()
    assert all(field["description"] for field in (fields | settings).values())
    assert (
        settings["width"]["default"] == 4 and schemas["state_schema"] and schemas["output_schema"]
    )
    drawn = {
        node["id"] for node in studio.client.assistants.get_graph(assistant, xray=True)["nodes"]
    }
    assert drawn >= {"prepare", "sample:think", "sample:crop", "gate", "audit", "readout"}


def test_a_pdf_is_drawn_under_the_server(studio):
    (studio.folder / "allowed/letter.pdf").write_bytes(pdf(lines("Total 12"), lines("Thanks")))
    asked = {"image": "letter.pdf", "question": "What is the total?"}
    result = studio.client.runs.wait(new_thread(studio), "ttsp", input=asked)["result"]
    assert [image["page"] for image in result["images"]] == [1, 2] and result["answer"]


def test_a_streamed_run_its_history_and_a_fork_agree_with_a_plain_run(studio):
    client, thread = studio.client, new_thread(studio)
    modes = ["values", "custom", "messages-tuple"]
    parts = list(client.runs.stream(thread, "ttsp", input=QUESTION, stream_mode=modes))
    assert {part.event for part in parts} == {"metadata", "values", "custom", "messages"}
    plain = ask(
        studio.folder / "private.png", QUESTION["question"], settings=studio.settings
    ).to_dict()
    assert scores(parts[-1].data["result"]) == scores(plain)
    history = client.threads.get_history(thread, limit=50)
    (before_audit,) = [state for state in history if state["next"] == ["audit"]]
    fork = client.runs.wait(thread, "ttsp", checkpoint=before_audit["checkpoint"])
    assert scores(fork["result"]) == scores(plain)
    assert len(client.threads.get_history(thread, limit=50)) > len(history)
    assert KEY not in json.dumps([parts, history]) + studio.log.read_text()


def test_review_and_the_chat_graph(studio, scene):
    thread = new_thread(studio)
    message = {
        "role": "user",
        "content": [{"type": "text", "text": "?"}, {"type": "image", "url": "scene.png"}],
    }
    options = {"context": {"review": True}}
    paused = studio.client.runs.wait(thread, "ttsp_chat", input={"messages": [message]}, **options)
    assert paused["__interrupt__"][0]["value"]["confirmed"]
    done = studio.client.runs.wait(thread, "ttsp_chat", command={"resume": True})
    assert done["messages"][-1]["content"].startswith(scene.colour)


@pytest.mark.parametrize("graph", INPUTS)
def test_each_trace_is_a_conversation_and_each_update_says_something(studio, graph):
    thread, modes = new_thread(studio), ["messages-tuple", "updates"]
    stream = studio.client.runs.stream(
        thread, graph, input=INPUTS[graph], stream_mode=modes, stream_subgraphs=True
    )
    parts = [(part.event.partition("|")[0], part.data) for part in stream]
    messages = [data[0] for event, data in parts if event == "messages"]
    own = [one for one in messages if one["response_metadata"].get("ttsp_trace") == "r2t1"]
    assert [one["type"] for one in own[:3]] == ["ai", "tool", "human"]
    assert own[0]["tool_calls"][0]["name"] == "image_zoom_in_tool"
    assert own[2]["content"][1]["image_url"]["url"].startswith("data:image/jpeg")
    assert {"gate", "ledger"} <= {one["name"] for one in messages}
    updates = [pair for event, data in parts if event == "updates" for pair in data.items()]
    assert {"think", "crop", "sample", "gate", "audit"} <= {node for node, _ in updates}
    assert [node for node, update in updates if not update] == []
    assert "data:image" not in json.dumps(studio.client.threads.get_history(thread, limit=50))


def test_every_choice_in_the_drawing_has_its_condition(studio):
    edges = studio.client.assistants.get_graph("ttsp", xray=True)["edges"]
    choices = [edge for edge in edges if edge.get("conditional")]
    assert [edge for edge in choices if not edge.get("data")] == []
    loop = {edge["target"] for edge in choices if edge["source"] == "gate"}
    assert loop == {"audit", "plan", "readout"}


@pytest.mark.parametrize("graph", INPUTS)
def test_one_command_reports_any_thread_finished_or_not(studio, graph, scene):
    thread = new_thread(studio)
    studio.faults.append(Fault("error", is_audit, status=401, times=1))
    studio.client.runs.wait(thread, graph, input=INPUTS[graph], raise_error=False)
    for rounds in (1, 2):
        assert (
            main(["report", f"{studio.url}/threads/{thread}", "--out", "r.html", *at_home(studio)])
            == 0
        )
        page = Path("r.html").read_text()
        assert ("r2t1" in page) == (rounds == 2)
        assert "data:image/" in page
        assert scene.colour in page
        studio.client.runs.wait(thread, graph)


def at_home(studio):
    return ["--home", str(studio.folder / "home")]


def before(studio, thread, node):
    history = studio.client.threads.get_history(thread, limit=50)
    return next(state["checkpoint"] for state in history if state["next"] == [node])


@pytest.mark.parametrize("graph", ["ttsp", "ttsp_chat"])
def test_a_fork_takes_new_settings_or_refuses_them_by_name(studio, graph):
    def fork(node, **context):
        client.runs.wait(thread, graph, checkpoint=places[node], context=context)
        return client.threads.get_state(thread)["values"]["result"]

    client, thread = studio.client, new_thread(studio)
    client.runs.wait(thread, graph, input=INPUTS[graph])
    places = {node: before(studio, thread, node) for node in ("audit", "readout")}
    assert len(fork("audit", rounds=3)["traces"]) == 12
    assert len(fork("audit", rounds=1)["traces"]) == 4
    studio.requests.clear()
    assert fork("readout", min_confidence=0.99)["needs_review"]
    assert studio.requests == []
    with pytest.raises(Exception, match="`signal` cannot change"):
        fork("audit", signal="answer-probability")


@pytest.mark.parametrize("graph", INPUTS)
def test_an_edited_ledger_steers_the_next_round_and_a_bad_edit_names_its_key(studio, graph):
    client, thread = studio.client, new_thread(studio)
    studio.faults.append(Fault("error", has_guidance, status=401))
    client.runs.wait(thread, graph, input=INPUTS[graph], raise_error=False)
    studio.faults.clear()
    state = client.threads.get_state(thread, subgraphs=True)
    place = (state["tasks"][0]["state"] if graph == "parent" else state)["checkpoint"]
    for edit, key in [({"ledger": []}, "`ledger`"), ({"round": "two"}, "`round`")]:
        with pytest.raises(BadRequestError, match=key):
            client.threads.update_state(thread, edit, checkpoint=place)
    ledger = {"confirmed": [{"claims": ["The seal is mauve."]}]}
    client.threads.update_state(thread, {"ledgers": [ledger]}, checkpoint=place)
    studio.requests.clear()
    client.runs.wait(thread, graph)
    assert "The seal is mauve." in json.dumps(studio.requests)
    assert client.threads.get_state(thread)["next"] == []


def has_guidance(body):
    return is_first_turn(body) and has_ledger(body)


def test_a_person_gives_the_answer(studio):
    client, thread = studio.client, new_thread(studio)
    asked = QUESTION | {"image": "examples/shelves.png"}
    context = {"review_answer": True, "min_confidence": 0.99, "rounds": 1}
    assert client.runs.wait(thread, "ttsp", input=asked, context=context)["__interrupt__"]
    done = client.runs.wait(thread, "ttsp", command={"resume": {"answer": "mauve"}})
    assert (done["answer"], done["result"]["reviewed"]) == ("mauve", "given")


def test_a_threads_index_lists_every_run_with_the_paused_one_first(studio):
    client, thread = studio.client, new_thread(studio)
    for number in range(3):
        context = {"review_answer": number == 2, "min_confidence": 1, "rounds": 1, "width": 1}
        client.runs.wait(
            thread, "ttsp", input=QUESTION | {"question": f"Q{number}?"}, context=context
        )
    link = f"{studio.url}/threads/{thread}"
    assert main(["report", link, "--out", "r.html", *at_home(studio)]) == 0
    page = Path("r.html").read_text()
    links = re.findall(r'<a href="([^"]+)">(Q\d)', page)
    assert [name for _, name in links] == ["Q2", "Q1", "Q0"]
    assert page.count("Waits for a person") == 1
    assert all(name in Path(file).read_text() for file, name in links)


def test_a_report_shows_no_picture_of_another_thread(studio, capsys):
    client, context = studio.client, {"rounds": 1, "width": 1}
    mine, theirs = new_thread(studio), new_thread(studio)
    result = client.runs.wait(mine, "ttsp", input=QUESTION, context=context)["result"]
    other = client.runs.wait(
        theirs, "ttsp", input=QUESTION | {"image": "other.png"}, context=context
    )
    client.threads.update_state(mine, {"result": result | {"images": other["result"]["images"]}})
    assert main(["report", f"{studio.url}/threads/{mine}", *at_home(studio)]) == 1
    assert "another thread's" in capsys.readouterr().err


@pytest.fixture
def beside_the_server(studio, monkeypatch):
    """A shell with the server's variables, in a clone."""
    variables = {"HOME": studio.folder / "home", "BASE_URL": studio.settings.base_url}
    for name, value in (variables | {"API_KEY": KEY, "ROUNDS": 1, "WIDTH": 3}).items():
        monkeypatch.setenv(f"TTSP_{name}", str(value))
    Path("examples").symlink_to(ROOT / "examples")


def test_each_snippet_of_the_docs_runs_by_itself(studio, beside_the_server, capsys):
    page = (ROOT / "docs/studio.md").read_text().replace("http://127.0.0.1:2024", studio.url)
    last_lines, names = [], []
    for snippet in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(snippet, own := {})
        names.append(own)
        last_lines.append(capsys.readouterr().out.splitlines()[-1])
    assert last_lines == ["blue", "1 round_gated", "blue"]
    ledgers = names[0]["state"]["result"]["ledgers"]
    assert [ledger["round"] for ledger in ledgers] == [1, 2, 3]
    assert "top shelf" in json.dumps(ledgers[1])


def test_the_example_goes_from_reviews_to_a_threshold(
    studio, beside_the_server, monkeypatch, capsys
):
    Path("photos").mkdir()
    scenes = {f"{number}.png": draw_scene(3 * number, width=512) for number in range(4)}
    for name, scene in scenes.items():
        scene.image.save(f"photos/{name}")
    flags = ["--server", studio.url, "--share", "0.8", "--max-error", "0.7"]
    monkeypatch.setattr(sys, "argv", ["review_loop.py", "photos", QUESTION["question"], *flags])
    monkeypatch.setattr("builtins.input", lambda asked: scenes[asked.partition(":")[0]].colour)
    runpy.run_path(str(ROOT / "examples/review_loop.py"))
    rows = list(map(json.loads, Path("labels.jsonl").read_text().splitlines()))
    assert [row["doubted"] for row in rows].count(False) == 3
    assert "of 4 answers need a person" in capsys.readouterr().out
    assert main(["labels", studio.url, "--out", "all.jsonl"]) == 0
    assert set(Path("labels.jsonl").read_text().replace("labels-", "all-").splitlines()) <= set(
        Path("all.jsonl").read_text().splitlines()
    )


def test_langgraphs_javascript_client_shows_each_crop_in_a_browser(studio, chromium):
    modules = Path(variable_or_skip("TTSP_TEST_NODE"), "node_modules")
    bundling = [modules / ".bin/esbuild", Path(__file__).with_name("viewer.mjs"), "--bundle"]
    bundle = subprocess.check_output(bundling, env=os.environ | {"NODE_PATH": str(modules)})
    with sync_playwright() as playwright, playwright.chromium.launch(**chromium) as browser:
        page = browser.new_page()
        page.goto(f"{studio.url}/ok")
        page.add_script_tag(content=bundle.decode())
        page.evaluate("asked => show(location.origin, asked)", QUESTION)
        widths = page.eval_on_selector_all("img", "all => all.map(one => one.naturalWidth)")
        assert len(widths) >= 4
        assert min(widths) > 0
        assert "Round 2, trace r2t1" in page.inner_text("body")
