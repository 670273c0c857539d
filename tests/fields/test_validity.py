"""Whether a reply keeps to its schema."""

import json

import pytest

from ttsp.fields.reading import read_fields
from ttsp.fields.validity import faults, without_idle_nulls


def having(field):
    return {"type": "object", "properties": {"it": field}, "required": ["it"]}


@pytest.mark.parametrize(
    ("field", "good", "bad"),
    [
        ({"type": "number", "multipleOf": 0.01}, 19.99, 19.995),
        ({"type": "string", "format": "date-time"}, "2014-08-03T09:30:00", "August 3"),
        ({"type": "string", "format": "time"}, "09:30", "9.30 pm"),
        ({"type": "string", "nullable": True}, None, 5.5),
    ],
)
def test_what_keeps_to_a_rule(field, good, bad):
    assert faults({"it": good}, having(field)) == ""
    assert read_fields(json.dumps({"it": bad}), having(field))[1].startswith("it: ")


def test_an_object_that_is_wrapped_in_another_is_unwrapped():
    reading, complaint = read_fields('{"invoice": {"it": 5}}', {"properties": {"it": {}}})
    assert (reading["value"], complaint) == ({"it": 5}, None)


def test_a_required_list_that_is_not_there_is_empty():
    assert without_idle_nulls({"it": None}, having({"type": "array"})) == {"it": []}
    assert without_idle_nulls({"it": None}, having({"type": "string"})) == {"it": None}
