"""Scripted replies, read and voted on as a run would, or sent by the simulator."""

from itertools import cycle

from tests.bodies import is_turn
from tests.builders import trace
from ttsp.answers.base import Asked
from ttsp.answers.forms import read_reply
from ttsp.answers.intent import form_asked_for, read_intent
from ttsp.method.vote import count
from ttsp.serving.profiles import QWEN3
from ttsp.simulator.config import Fault
from ttsp.tools.geometry import frames_of


def read(reply, question="What is it?", form=None, size=(3840, 2160), vision=QWEN3, images=1):
    pictures = [{"size": list(size), "shown_size": [1344, 756]}] * images
    wanted = form or form_asked_for(question)
    frames = frames_of(pictures, [])
    return read_reply(
        reply,
        Asked(question, (), wanted, read_intent(question), bool(form), vision, pictures, frames),
    )


def ballots(replies, question="What is it?", **options):
    readings = (read(reply, question, **options) or {"answer": None} for reply in replies)
    return [(trace("x", name=f"t{n}") | reading, 1.0) for n, reading in enumerate(readings)]


def vote(replies, question="What is it?", **options):
    return count(ballots(replies, question, **options))


def boxed(*answers):
    return [f"\\boxed{{{answer}}}" for answer in answers]


def script(simulator, replies, when=is_turn):
    """The turns that `when` picks say these replies, in the order in which they arrive."""
    queue, take_fault = cycle(replies), simulator._take_fault

    def scripted(body):
        fault = take_fault(body)
        if fault or not when(body):
            return fault
        reply = next(queue)
        return Fault("say", message=reply if isinstance(reply, dict) else {"content": reply})

    simulator._take_fault = scripted
