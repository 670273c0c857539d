import pytest

from tests.bodies import is_first_turn
from ttsp import Settings, ask
from ttsp.cli import live
from ttsp.cli.answer import _traces_so_far
from ttsp.cli.main import main
from ttsp.simulator.config import Fault


def test_the_status_goes_from_reading_to_the_leader_and_the_time_left(monkeypatch):
    now = [0]
    monkeypatch.setattr(live.time, "monotonic", lambda: now[0])
    status = live._Status(Settings(preset="quick"), ["red", "blue"], [])
    now[0], status.reading = 100, {"share": 0.9, "seconds_left": 11}
    assert status.line() == "1:40 Reading the image: 90%, about 10 s left"
    now[0], status.reading = 140, None
    status.note({"type": "trace_finished", "round": 1, "answer": "B"})
    assert status.line().endswith("B. blue leads with 100%; 2 min to 11 min left")


def test_after_a_resume_the_earlier_traces_still_count(simulator, small, question, capsys):
    def interrupt(event):
        if event["type"] == "ledger_updated":
            raise InterruptedError

    simulator.config.faults += [
        Fault("say", is_first_turn, 4, message={"content": rf"\boxed{{{letter}}}"})
        for letter in "AB"
    ]
    with pytest.raises(InterruptedError):
        ask(**question, settings=small, run_id="cut", on_event=interrupt)
    status = live._Status(small, [], _traces_so_far("cut", small))
    status.note({"type": "trace_finished", "round": 2, "answer": "B"})
    assert "Round 2/2: 1 done; A leads with 75%" in status.line()
    assert main(["resume", "cut"]) == 0 and "First answer" not in capsys.readouterr().err


def test_a_look_of_the_search_is_not_shown_as_reading_the_image():
    status = live._Status(Settings(preset="quick"), [], [])
    status.note({"type": "searched", "run_id": "a", "round": 1, "looks": [{"promise": 0.9}]})
    status.reading = {"share": 0.99, "seconds_left": 5}
    assert status.line().endswith("Round 1/3: searching, 1 look so far")
