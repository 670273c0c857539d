"""The real `langgraph dev` server, driven as Studio drives it."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from langgraph_sdk import get_sync_client

from tests.bodies import is_first_turn
from tests.commands import ROOT, wait_for
from tests.pdfs import lines, pdf
from ttsp import Settings, ask
from ttsp.serving.engines.process import free_port
from ttsp.settings import RunSettings
from ttsp.simulator.config import Config, Fault
from ttsp.simulator.server import Simulator

KEY = "operator-secret"
QUESTION = {"image": "scene.png", "question": "What colour is the seal?"}


@pytest.fixture(scope="module")
def studio(tmp_path_factory, scene):
    folder, port = tmp_path_factory.mktemp("studio"), free_port()
    allowed, log = folder / "allowed", folder / "log"
    allowed.mkdir()
    for path in (allowed / "scene.png", folder / "private.png"):
        scene.image.save(path)
    scene.image.rotate(180).save(allowed / "other.png")
    (allowed / "link.png").symlink_to(folder / "private.png")
    shutil.copy(ROOT / "langgraph.json", folder)
    with Simulator(Config(api_key=KEY, keeps_requests=True)) as simulator, log.open("w") as output:
        settings = {"base_url": simulator.base_url, "api_key": KEY, "rounds": 2, "width": 4}
        variables = {f"TTSP_{name.upper()}": str(value) for name, value in settings.items()}
        variables |= {"TTSP_HOME": str(folder / "home"), "TTSP_ALLOWED_FOLDER": str(allowed)}
        variables |= {"LANGGRAPH_CLI_NO_ANALYTICS": "1", "LANGGRAPH_NO_VERSION_CHECK": "true"}
        command = [Path(sys.executable).with_name("langgraph"), "dev", "--port", str(port)]
        server = subprocess.Popen(
            [*command, "--no-browser", "--no-reload"],
            cwd=folder,
            env=os.environ | variables,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )

        def is_up():
            assert server.poll() is None, log.read_text()
            with suppress(httpx.HTTPError):
                return httpx.get(f"http://127.0.0.1:{port}/ok").is_success

        try:
            wait_for(is_up)
            client = get_sync_client(url=f"http://127.0.0.1:{port}", api_key=None)
            yield SimpleNamespace(
                client=client,
                folder=folder,
                log=log,
                settings=Settings(**settings),
                requests=simulator.requests,
                faults=simulator.config.faults,
            )
        finally:
            os.killpg(server.pid, signal.SIGKILL)


def new_thread(studio):
    return studio.client.threads.create()["thread_id"]


def scores(result):
    return [trace["score"] for trace in result["traces"]]


@pytest.mark.parametrize(
    ("graph", "inputs"),
    [("ttsp", {"image", "question", "options", "answer_schema"}), ("ttsp_chat", {"messages"})],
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
    assert {part.event for part in parts} == {"metadata", "values", "custom"}, parts[-1]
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


def error_of(studio, thread, **run):
    *_, last = studio.client.runs.stream(thread, "ttsp", **run)
    assert last.event == "error"
    return last.data["message"]


@pytest.mark.parametrize(
    ("image", "context", "refusal"),
    [
        ("../private.png", {}, "outside the allowed folder"),
        ("link.png", {"allowed_folder": "/"}, "outside the allowed folder"),
        ("file://{folder}/private.png", {"served": False}, "outside the allowed folder"),
        ("sha256:../../private.png", {}, "64 hexadecimal digits"),
        ("{url}/models", {"allow_urls": True}, "fetches no URLs"),
        ("scene.png", {"rounds": 9, "width": 8, "max_traces": 99}, "limit is 64"),
        ("scene.png", {"turn_tokens": 5000}, "limit is 4096"),
    ],
)
def test_remote_callers_stay_inside_the_operators_limits(studio, image, context, refusal):
    image = image.format(folder=studio.folder, url=studio.settings.base_url)
    assert refusal in error_of(
        studio, new_thread(studio), input=QUESTION | {"image": image}, context=context
    )


def test_remote_callers_cannot_move_the_endpoint_or_raise_the_budget_through_state(
    studio, simulator
):
    client, thread, elsewhere = studio.client, new_thread(studio), {"base_url": simulator.base_url}
    client.runs.wait(thread, "ttsp", input=QUESTION, context=elsewhere, interrupt_before=["audit"])
    run = client.threads.get_state(thread)["values"]["run"]
    client.threads.update_state(
        thread, {"run": run | {"settings": run["settings"] | {"rounds": 60}}}
    )
    assert "limit is 64" in error_of(studio, thread)
    client.threads.update_state(thread, {"run": run | {"settings": run["settings"] | elsewhere}})
    assert client.runs.wait(thread, "ttsp")["answer"] and simulator.requests == []


def test_a_jump_to_many_traces_stays_inside_the_budget(studio):
    client, thread = studio.client, new_thread(studio)
    client.runs.wait(thread, "ttsp", input=QUESTION, interrupt_before=["audit"])
    run = client.threads.get_state(thread)["values"]["run"]
    job = {"run": run, "round": 1, "slot": 0, "pool": "fresh", "guidance": ""}
    jobs = [{"node": "sample", "input": job | {"run": run | {"run_id": str(n)}}} for n in range(90)]
    studio.requests.clear()
    assert "limit is 64" in error_of(studio, thread, command={"goto": jobs})
    assert sum(map(is_first_turn, studio.requests)) <= 64


def test_an_image_is_refused_alike_whether_or_not_another_thread_has_it(studio):
    client, owner = studio.client, new_thread(studio)
    client.runs.wait(owner, "ttsp", input=QUESTION, interrupt_before=["audit"])
    run = client.threads.get_state(owner)["values"]["run"]
    held, unknown = run["images"][0]["digest"], "0" * 64

    def by_input(digest):
        asked = QUESTION | {"image": f"sha256:{digest}"}
        return error_of(studio, new_thread(studio), input=asked).replace(digest[:12], "")

    assert by_input(held) == by_input(unknown) and "another thread" in by_input(held)
    for version in (1, 2):
        job = {
            "run": run | {"format_version": version},
            "round": 1,
            "slot": 0,
            "pool": "fresh",
            "guidance": "",
        }
        thread = new_thread(studio)
        client.runs.wait(thread, "ttsp", input=QUESTION | {"image": "other.png"})
        assert "another thread" in error_of(
            studio, thread, command={"goto": [{"node": "sample", "input": job}]}
        )
    assert client.runs.wait(owner, "ttsp", input=QUESTION | {"image": f"sha256:{held}"})["answer"]


def test_our_errors_reach_the_caller_without_the_key(studio):
    studio.faults.append(Fault("error", times=2, status=404, message={"content": f"No {KEY}."}))
    said = error_of(studio, new_thread(studio), input=QUESTION)
    assert "Check --model" in said and KEY not in said
