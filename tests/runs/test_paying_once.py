"""No model call is paid for twice."""

from contextlib import suppress
from typing import TypedDict

import pytest
from langchain_core.tools import tool
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, StateGraph
from langgraph.types import RetryPolicy

from tests.bodies import calling, is_audit, is_first_turn, is_probe
from tests.commands import substance
from tests.pdfs import lines, pdf
from ttsp import EndpointError, InputError, ask, build_graph, resume
from ttsp.cli.main import main
from ttsp.own.tools import run_tool
from ttsp.runs.stores import open_store
from ttsp.simulator.config import Fault

THREAD = {"configurable": {"thread_id": "1"}}


def bought(simulator):
    return sorted(body["seed"] for body in simulator.requests if not is_probe(body))


def test_a_finished_run_goes_on_as_if_it_had_begun_with_more_rounds(simulator, stored, question):
    direct, needed = ask(**question, settings=stored.changed(rounds=3)), bought(simulator)
    simulator.requests.clear()
    ask(**question, settings=stored.changed(rounds=1), run_id="a")
    resume("a", stored, rounds=2)
    assert substance(resume("a", stored, rounds=3)) == substance(direct)
    assert substance(resume("a", stored)) == substance(direct)
    assert bought(simulator) == needed
    with pytest.raises(InputError, match="rounds"):
        resume("a", stored, rounds=2)


def test_the_command_takes_a_run_further(simulator, small, question):
    ask(**question, settings=small, run_id="a")
    assert main(["resume", "a", "--rounds", "3"]) == 0
    assert len(resume("a").traces) == 12


def test_a_finished_thread_goes_on_too(simulator, small, question):
    direct, needed = build_graph(small.changed(rounds=3)).invoke(question), bought(simulator)
    simulator.requests.clear()
    graph = build_graph(small, InMemorySaver())
    graph.invoke(question, THREAD)
    longer = graph.invoke(None, THREAD, context={"rounds": 3})
    for part in ("answer", "votes", "traces", "ledgers", "settings"):
        assert longer["result"][part] == direct["result"][part]
    assert bought(simulator) == needed


def test_each_call_of_a_users_tool_is_saved_before_the_next(simulator, small, question):
    class Killed(Exception):
        pass

    @tool
    def weigh(parcel: int) -> str:
        """Weigh a parcel."""
        weighed.append(parcel)
        return "2 kg"

    def crash_in_the_third(*arguments):
        if len(weighed) == 2:
            raise Killed
        return run_tool(*arguments)

    weighed, calls = (
        [],
        [calling(f'{{"parcel": {n}}}', "weigh")["tool_calls"][0] for n in (1, 2, 3)],
    )
    simulator.config.faults.append(Fault("say", is_first_turn, 1, message={"tool_calls": calls}))
    settings = small.changed(rounds=1, width=1)
    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        patch.setattr("ttsp.nodes.crop.run_tool", crash_in_the_third)
        ask(**question, settings=settings, run_id="a", tools=[weigh])
    assert weighed == [1, 2]
    resume("a", settings, tools=[weigh])
    assert weighed == [1, 2, 3]


def test_a_parents_plain_retry_policy_rides_out_an_outage(simulator, small, question, scene):
    state = TypedDict("State", {"image": str, "question": str, "answer": str})  # noqa: UP013
    simulator.config.faults.append(Fault("error", is_audit, times=1, status=503))
    parent = StateGraph(state).add_edge(START, "look")
    policy = RetryPolicy(initial_interval=0.01)
    parent.add_node("look", build_graph(small.changed(retries=0)), retry_policy=policy)
    assert parent.compile(InMemorySaver()).invoke(question, THREAD)["answer"] == scene.colour


def test_an_outage_is_still_a_runtime_error(simulator, small, question):
    simulator.config.faults.append(Fault("error", status=503))
    with pytest.raises(EndpointError) as raised:
        ask(**question, settings=small.changed(retries=0))
    assert isinstance(raised.value, RuntimeError)


def test_a_token_limit_counts_what_is_read_and_written(settings, question, scene):
    first = ask(**question, settings=settings.changed(rounds=1)).usage
    limit = first["prompt_tokens"] + first["completion_tokens"] + 1
    result = ask(**question, settings=settings.changed(token_limit=limit))
    assert (result.stop_reason, result.answer) == ("tokens", scene.answer)
    assert [trace["round"] for trace in result.traces] == [1] * 8
    assert "token_limit" in result.warning_codes


@pytest.mark.parametrize("wanted", [10**6, None])
def test_a_remote_caller_cannot_raise_the_token_limit(small, question, tmp_path, wanted):
    graph = build_graph(small.changed(served=True, allowed_folder=tmp_path, token_limit=5000))
    with pytest.raises(InputError, match="token_limit"):
        graph.invoke(question, context={"token_limit": wanted})


def test_a_batch_stores_a_file_once_whatever_its_pages(simulator, stored, tmp_path):
    (file := tmp_path / "a.pdf").write_bytes(pdf(*(lines(f"Total {n}") for n in range(3))))
    flags = ["--base-url", stored.base_url, "--rounds", "1", "--width", "1", "--view-tokens", "256"]
    flags += ["--checkpoint", stored.checkpoint.get_secret_value()] if stored.checkpoint else []
    assert main(["extract", "a.pdf", "--per-page", "--field=total", "--out=t.csv", *flags]) == 0
    if stored.checkpoint:
        copies = "SELECT 1 FROM ttsp_files WHERE data = %(data)s"
        assert len(open_store(stored).query(copies, data=file.read_bytes())) == 1
    else:
        files = [one for one in stored.home.rglob("*") if one.is_file()]
        copies = {one.stat().st_ino for one in files if one.read_bytes() == file.read_bytes()}
        assert len(copies) == 1
