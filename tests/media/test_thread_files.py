"""Deleting a thread's pictures, and what a host's tracing is sent."""

import json
from pathlib import Path

import pytest
from langchain_core.callbacks import BaseCallbackHandler
from langchain_core.load import dumps
from langgraph.checkpoint.memory import InMemorySaver

from ttsp import build_graph, forget
from ttsp.cli.main import main
from ttsp.media.thread_files import PicturesOfThread


@pytest.mark.parametrize("served", [False, True])
def test_a_picture_goes_with_the_last_thread_that_uses_it(settings, question, home, served):
    own = settings.changed(rounds=1, width=1, served=served, allowed_folder=Path.cwd())
    graph = build_graph(own, InMemorySaver())
    for thread in ("a", "b"):
        result = graph.invoke(question, {"configurable": {"thread_id": thread}})["result"]
    digest = result["images"][0]["digest"]
    assert PicturesOfThread(home, "another").read(digest) is None
    assert forget("a") == 1
    assert PicturesOfThread(home, "b").read(digest) == Path(question["image"]).read_bytes()
    assert main(["runs", "--delete", "b"]) == 0
    assert list(home.rglob(digest)) == []
    assert main(["runs", "--delete", "b"]) == 2


def test_a_tracer_gets_each_picture_once_and_the_model_gets_them_all(simulator, small, question):
    class Tracer(BaseCallbackHandler):
        def on_chat_model_start(self, serialized, messages, **details):
            shown.extend(json.loads(dumps(messages))[0])

    shown = []
    watched = build_graph(small).invoke(question, {"callbacks": [Tracer()]})["result"]
    contents = [one["kwargs"]["content"] for one in shown]
    blocks = [block for content in contents if isinstance(content, list) for block in content]
    pictures = [block["image_url"]["url"] for block in blocks if block["type"] == "image_url"]
    assert 1 < len(pictures) == len(set(pictures))
    assert max(map(len, pictures)) < 30_000
    assert watched["votes"] == build_graph(small).invoke(question)["result"]["votes"]
