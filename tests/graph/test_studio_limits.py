"""What a remote caller of the `langgraph dev` server cannot do or see."""

import pytest
from langgraph_sdk.errors import BadRequestError

from tests.bodies import is_first_turn
from tests.graph.conftest import KEY, QUESTION, new_thread
from ttsp.simulator.config import Fault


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
    with pytest.raises(BadRequestError, match="`base_url` is no setting"):
        client.threads.update_state(thread, {"run": {"settings": elsewhere}})
    assert simulator.requests == []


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
