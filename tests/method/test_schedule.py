"""Doing less: rounds that end early, turns that loop, and the time limit."""

import json
import random
import signal
import time

import pytest
from langgraph.checkpoint.memory import InMemorySaver

from tests.bodies import is_audit, is_first_turn, is_later_turn, is_probe, is_turn
from tests.commands import ask_arguments, spawn, wait_until_idle
from ttsp import as_tool, ask, build_graph, list_runs, resume
from ttsp.cli.main import main
from ttsp.simulator.config import Fault

NO_ANSWER = "I cannot tell, so let me look."


@pytest.fixture
def quick(settings):
    return settings.changed(preset="quick")


def dictate(simulator, *replies):
    for reply in replies:
        text = reply if reply == NO_ANSWER else rf"\boxed{{{reply}}}"
        simulator.config.faults.append(Fault("say", is_first_turn, 1, message={"content": text}))


def hang(simulator, when):
    simulator.config.faults.append(Fault("hang", when))


@pytest.mark.parametrize(
    ("replies", "sampled"),
    [("AAAAAA", 4), (["A", NO_ANSWER, *"AAAA"], 5), ("ABAAAA", 6)],
    ids=["agreeing", "one fails", "one dissents"],
)
def test_a_round_ends_when_enough_traces_agree(simulator, quick, question, replies, sampled):
    dictate(simulator, *replies)
    result = ask(**question, settings=quick.changed(rounds=1))
    assert (len(result.traces), result.answer) == (sampled, "A")
    assert (result.stop_reason == "settled") == (sampled < 6)
    assert sum(trace["retained"] for trace in result.traces) == 4


def test_the_papers_preset_samples_whole_rounds_with_its_own_sampling(
    simulator, settings, question
):
    dictate(simulator, *"A" * 8)
    assert len(ask(**question, settings=settings.changed(rounds=1)).traces) == 8
    assert {(b["top_p"], b["top_k"]) for b in filter(is_turn, simulator.requests)} == {(1, -1)}
    ask(**question, settings=settings.changed(preset="quick", rounds=1))
    assert (simulator.requests[-1]["top_p"], simulator.requests[-1]["top_k"]) == (0.8, 20)


@pytest.mark.parametrize("seed", range(4))
def test_neither_the_order_of_finishing_nor_a_resume_changes_the_result(
    simulator, quick, question, seed
):
    def interrupt(event):
        raise InterruptedError

    seeded = quick.changed(seed=seed)
    plain = ask(**question, settings=seeded)
    simulator.before_reply = lambda body: time.sleep(random.uniform(0, 0.05))
    with pytest.raises(InterruptedError):
        ask(**question, settings=seeded, run_id="cut", on_event=interrupt)
    assert resume("cut").traces == plain.traces


@pytest.mark.parametrize(
    ("text", "status"),
    [(r"It is \boxed{B}" + "\n" * 99, "answered"), ("Hm." + " Let me see it." * 40, "truncated")],
)
def test_a_turn_that_loops_keeps_the_answer_that_it_had(simulator, small, question, text, status):
    simulator.config.faults.append(Fault("loop", is_first_turn, message={"content": text}))
    trace = ask(**question, settings=small).traces[0]
    (turn,) = trace["turns"]
    assert (trace["status"], turn["looped"]) == (status, True)
    assert len(turn["text"]) < 50 and len(turn["tokens"]["entropies"]) < 15


def test_a_call_that_loops_is_made_once(simulator, small, question):
    call = json.dumps({"name": "image_zoom_in_tool", "arguments": {"bbox_2d": [0, 0, 500, 500]}})
    looping = {"content": f"<tool_call>\n{call}\n</tool_call>\n" * 12 + "<tool_call>\n{"}
    simulator.config.faults.append(Fault("loop", is_first_turn, message=looping))
    trace = ask(**question, settings=small).traces[0]
    assert ["crop" in call for call in trace["turns"][0]["calls"]] == [True]


def test_a_table_that_the_server_took_for_a_loop_is_asked_for_again(simulator, small, question):
    table = r"\boxed{" + "| 0 | 0 | 0 | 0 | 0 | 0 |\n" * 20
    simulator.config.faults += [
        Fault(
            "loop", lambda body: '"min_count": 10}' in json.dumps(body), message={"content": table}
        ),
        Fault("say", is_turn, message={"content": table + "}"}),
    ]
    result = ask(question["image"], "Transcribe the table.", settings=small.changed(rounds=1))
    assert result.answer.count("\n") == 19


def test_at_the_limit_the_finished_traces_vote(simulator, stored, question):
    dictate(simulator, "C", "C")
    hang(simulator, is_turn)
    result = ask(**question, settings=stored.changed(time_limit=3))
    assert (result.answer, result.stop_reason) == ("C", "time")
    assert sorted(t["status"] for t in result.traces) == ["answered"] * 2 + ["timed_out"] * 2
    assert "time limit" in result.warnings[-1] and list_runs(stored)[0]["status"] == "finished"


@pytest.mark.parametrize("stuck", [is_probe, is_later_turn])
def test_with_no_answer_by_then_a_resume_goes_on_from_the_turns_it_had(
    simulator, stored, question, stuck
):
    whole = ask(**question, settings=stored)
    requests = sum(map(is_turn, simulator.requests))
    hang(simulator, stuck)
    cut = ask(**question, settings=stored.changed(time_limit=2.5), run_id="cut")
    assert (cut.answer, cut.stop_reason) == (None, "time") and "time limit" in cut.reason
    assert list_runs(stored)[0]["status"] == "unfinished"
    simulator.config.faults.clear()
    simulator.requests.clear()
    assert resume("cut", stored).traces == whole.traces
    done = sum(len(trace["turns"]) for trace in cut.traces)
    assert sum(map(is_turn, simulator.requests)) == requests - done
    assert done == (4 if stuck is is_later_turn else 0)


def test_the_limit_ends_an_audit_in_a_graph_and_in_the_tool(simulator, small, question):
    hang(simulator, is_audit)
    graph, thread = build_graph(small, InMemorySaver()), {"configurable": {"thread_id": "t"}}
    result = graph.invoke(question, thread, context={"time_limit": 3})["result"]
    assert (result["stop_reason"], len(result["traces"]), result["ledgers"]) == ("time", 4, [])
    assert "The time limit ended the run" in as_tool(small.changed(time_limit=3)).invoke(question)
    simulator.config.faults.clear()
    assert graph.invoke(question, thread)["result"]["stop_reason"] == "budget"


def test_the_command_says_how_to_go_on(simulator, question, capsys):
    hang(simulator, is_turn)
    flags = ["--base-url", simulator.base_url, "--run-id", "r", "--time-limit", "0.5"]
    assert main([*ask_arguments(question), *flags, "--rounds", "1", "--width", "1"]) == 1
    assert "ttsp resume r" in capsys.readouterr().err
    assert main(["resume", "r", "--time-limit", "0.5"]) == 1
    simulator.config.faults.clear()
    assert main(["resume", "r"]) == 0


def test_ctrl_c_prints_the_leader_before_the_line_on_resuming(simulator, question):
    dictate(simulator, "C")
    hang(simulator, is_turn)
    command = spawn(*ask_arguments(question), "--base-url", simulator.base_url)
    while "First answer" not in command.stderr.readline():
        assert command.poll() is None
    wait_until_idle(command)  # The answer is shown a moment before it is saved.
    command.send_signal(signal.SIGINT)
    said = command.communicate()[1]
    assert said.index(f"C. {question['options'][2]}") < said.index("ttsp resume")
