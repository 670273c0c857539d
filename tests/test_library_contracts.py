"""The private parts of libraries that we lean on. A test here fails if a release changes one."""

import inspect
import sqlite3

import pytest
from huggingface_hub.file_download import http_get
from langchain_core.messages import HumanMessage
from langchain_openai import ChatOpenAI
from langgraph.checkpoint.postgres.base import MIGRATIONS
from langgraph.checkpoint.sqlite import SqliteSaver


def test_chat_openai_writes_a_request_without_sending_it():
    model = ChatOpenAI(model="m", api_key="unused", base_url="http://127.0.0.1:9/v1")
    payload = model._get_request_payload([HumanMessage("Hello")], seed=7)
    assert payload["messages"] == [{"role": "user", "content": "Hello"}]
    assert payload["seed"] == 7


def test_the_hubs_download_resumes_and_takes_our_bar():
    assert {"resume_size", "_tqdm_bar"} <= inspect.signature(http_get).parameters.keys()


@pytest.mark.parametrize("table", ["checkpoints", "writes"])
def test_the_sqlite_saver_has_the_columns_by_which_we_prune(table):
    saver = SqliteSaver(sqlite3.connect(":memory:"))
    saver.setup()
    columns = {row[1] for row in saver.conn.execute(f"PRAGMA table_info({table})")}
    assert {"checkpoint_id", "checkpoint_ns"} <= columns


def test_the_postgres_saver_has_only_the_tables_that_we_delete_from():
    created = {m.split()[5] for m in MIGRATIONS if m.startswith("CREATE TABLE")}
    assert created == {
        "checkpoint_migrations",
        "checkpoints",
        "checkpoint_blobs",
        "checkpoint_writes",
    }


@pytest.mark.parametrize("call", ["_generate_with_cache", "_agenerate_with_cache"])
def test_a_chat_model_takes_its_messages_after_its_callbacks_have_seen_them(call):
    assert list(inspect.signature(getattr(ChatOpenAI, call)).parameters)[:2] == ["self", "messages"]
