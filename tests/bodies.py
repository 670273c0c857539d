"""Telling apart the requests that the simulator received."""

import json


def is_probe(body):
    return body.get("max_completion_tokens") == 1 and not is_look(body)


def is_look(body):
    first = json.dumps(body["messages"][0])
    return "Someone asks:" in first or "Is there any " in first


def is_plan(body):
    return "Say what a question about a picture is about" in json.dumps(body["messages"][0])


def is_mending(body):
    return "does not follow the schema" in json.dumps(body["messages"][-1])


def is_audit(body):
    return "response_format" in body and not is_mending(body)


def is_turn(body):
    return "tools" in body and not is_probe(body) and not is_audit(body)


def is_first_turn(body):
    return is_turn(body) and not any(m["role"] == "assistant" for m in body["messages"])


def is_later_turn(body):
    return is_turn(body) and not is_first_turn(body)


def has_ledger(body):
    return "Evidence Ledger" in json.dumps(body["messages"])


def images_in(body):
    lists = [m["content"] for m in body["messages"] if isinstance(m["content"], list)]
    return [part for parts in lists for part in parts if part["type"] == "image_url"]


def calling(arguments, name="image_zoom_in_tool"):
    """A reply's message with one tool call, whose arguments are given as text."""
    function = {"name": name, "arguments": arguments}
    return {"content": None, "tool_calls": [{"id": "x", "type": "function", "function": function}]}
