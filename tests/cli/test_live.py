from ttsp import Settings
from ttsp.cli import live


def test_the_status_goes_from_reading_to_the_leader_and_the_time_left(monkeypatch):
    now = [0]
    monkeypatch.setattr(live.time, "monotonic", lambda: now[0])
    status = live._Status(Settings(preset="quick"), ["red", "blue"])
    now[0], status.reading = 100, {"share": 0.9, "seconds_left": 11}
    assert status.line() == "1:40 Reading the image: 90%, about 10 s left"
    now[0], status.reading = 140, None
    status.note({"type": "trace_finished", "round": 1, "answer": "B"})
    assert status.line().endswith("B. blue leads with 100%; 2 min to 11 min left")
