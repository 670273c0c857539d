"""Reading texts, lists, objects and places off a reply."""

import json

import pytest

from tests.replies import boxed, read
from ttsp.answers.intent import form_asked_for
from ttsp.serving.profiles import PROFILES, QWEN25

PAGE = "The quick brown fox, aged 7, jumps over the lazy dog.\n" * 200 + "End"
TABLE = "| Part | Qty |\n|---|---|\n| M4_bolt | 2 |"
CODE = 'def f(x):\n    if x:\n\n        return {"a": "\\n"}'


@pytest.mark.parametrize(
    ("form", "questions"),
    {
        "text": "Transcribe this.|Please describe the damage.|Extract the text from the sign."
        "|Convert the table to Markdown|Why is it stopped?|请描述这张图|Read the letter."
        "|Read the handwriting|Can you read this for me?|What does this letter say?",
        "list": "List the part numbers.|Which tools are on the bench?|Name all the cities."
        "|What are the ingredients?|列出所有零件|Could you list those?",
        "object": "Return the totals as JSON.|Give me a JSON object with name and age.",
        "point": "Where do I click to save?|Click the save button|Point to the exit."
        "|Give the position of the icon in pixels.",
        "box": "Give the bounding box of the dog.|Draw a box around the logo."
        "|Where is the dog? Give a box.",
        "short": "What is the list price?|What is the zip code?|What is on the table?"
        "|Which button is pressed?|How many items are in the list?|Describe it in one word."
        "|What colour is the thing in the bounding box [1, 2, 3, 4]?|What are the men doing?"
        "|What are the coordinates of the vertex?|Which is listed first? (A) brass (B) steel"
        "|What is the name of the JSON file?|What does the text say?|Is the tap running?"
        "|Where is the tap?|Where was this press conference held?|Tap water or bottled?"
        "|What colour is the sign used to point to the exit?|What is the shortcut next to Copy?"
        "|Which icon is between Share and Translate?|What is the page's title in HTML?"
        "|Name the button between Cut and Copy.|What colour shoes are on the rack?",
    }.items(),
)
def test_the_form_that_a_question_asks_for(form, questions):
    assert [q for q in questions.split("|") if form_asked_for(q) != form] == []


@pytest.mark.parametrize("question", ["What is it?", "Transcribe it."])
@pytest.mark.parametrize("text", [PAGE, "Flat 2\n14 Mill Lane", TABLE, CODE], ids=range(4))
@pytest.mark.parametrize(
    "frame",
    [
        "Here: \\boxed{%s}",
        "\\boxed{\n```text\n%s\n```\n}",
        "<answer>\n%s\n</answer>",
        "Here it is:\n```\n%s\n```",
        "Final answer:\n```\n%s\n```",
    ],
)
def test_a_text_comes_back_as_written(frame, text, question):
    assert read(frame % text, question)["answer"] == text


@pytest.mark.parametrize("form", [None, "short", "text"])
@pytest.mark.parametrize(
    "text",
    [
        "cp $SRC/$NAME .",
        r"^\(\d{3}\)\.\[A-Z\]$",
        r"C:\Users\kim\_build\left",
        r"\\nas\share\_old",
        "rm *.py *.md",
        r"\[0-9\]+",
        "^a$|^b$",
        r'printf "%d\n"',
        "a  b",
    ],
)
def test_a_command_a_pattern_or_a_path_is_not_taken_for_latex(text, form):
    assert read(*boxed(text), form=form)["answer"] == text


@pytest.mark.parametrize(
    ("reply", "question", "answer"),
    [
        ("The door is dented. Its paint is cracked.", "What is it?", ...),
        ("I cannot see any damage on this car.", "Describe the damage.", ...),
        ("Name: Kim\nAnswer: 5\nMark: B", "Transcribe it.", ...),
        ("Let me zoom in on the door to be sure.", "Describe it.", None),
        ("I cannot make out the number from this view.", "What is it?", None),
        (r"\boxed{\text{Flat 2} \\ \text{14 Mill Lane}}", "What is it?", "Flat 2\n14 Mill Lane"),
        ("Answer: Flat 2\n14 Mill Lane", "What is it?", "Flat 2\n14 Mill Lane"),
        ("Answer: red\nThat is clear from the sign.", "What is it?", "red"),
        ("\\boxed{if (a) {\n  b();}", "Transcribe it.", "if (a) {\n  b();"),
        ("\\boxed{  b();\n}\nc();}", "Transcribe it.", "  b();\n}\nc();"),
        (r"\boxed{1}, no: \boxed{2}", "What is it?", "2"),
        (r"\boxed{1} or rather \boxed{2", "Describe it.", None),
        ('{"answer": 42, "confidence": 0.9}', "What is it?", "42"),
        (r"\boxed{(3, 4)}", "What are the coordinates of the vertex?", "(3, 4)"),
        (r"\boxed{\{1, 2\}}", "What is it?", r"\{1, 2\}"),
    ],
)
def test_what_is_and_is_not_the_answer(reply, question, answer):
    assert (read(reply, question) or {}).get("answer") == (reply if answer is ... else answer)


@pytest.mark.parametrize("question", ["What is on it?", "List the parts."])
@pytest.mark.parametrize(
    "reply",
    [
        "Answer:\n- A-1\n- B-2\n- C-3",
        "**Answer:**\n\n1. **A-1**\n2. **B-2**\n3. **C-3**\n\nThat is all.",
        r"$\boxed{A-1}$, $\boxed{B-2}$ and $\boxed{C-3}$",
        "- \\boxed{A-1}\n- \\boxed{B-2}\n- \\boxed{C-3}",
        r"\boxed{\text{A-1, B-2, and C-3}}",
        r'\boxed{["A-1", "B-2", "C-3"]}',
        "\\boxed{- A-1\n- B-2\n- C-3}",
    ],
)
def test_a_list_keeps_all_its_items(reply, question):
    assert read(reply, question)["value"] == ["A-1", "B-2", "C-3"]


@pytest.mark.parametrize(
    ("written", "items"),
    [
        ("1,200, 3,400", ["1,200", "3,400"]),
        ("Smith, J.; Jones, K.", ["Smith, J.", "Jones, K"]),
        ("bolt (M4, steel), nut", ["bolt (M4, steel)", "nut"]),
        ("salt and pepper\noil", ["salt and pepper", "oil"]),
        ("苹果、香蕉", ["苹果", "香蕉"]),
        ("None", []),
    ],
)
def test_where_a_list_divides(written, items):
    assert read(*boxed(written), "List them.")["value"] == items


@pytest.mark.parametrize("question", ["What is it?", "Give it as JSON."])
@pytest.mark.parametrize(
    "reply",
    [
        '{"a_b": 1, "c": ["x\\\\y"]}',
        'Here:\n```json\n{"a_b": 1, "c": ["x\\\\y"]}\n```',
        r'\boxed{"a_b":1, "c": ["x\\y"]}',
        r'\boxed{{"a_b": 1, "c": ["x\\y"]}}',
        r'\boxed{\{"a\_b": 1, "c": ["x\\y"]\}}',
        '\\boxed{```json\n{"a_b": 1, "c": ["x\\\\y"]}\n```}',
        r"""\boxed{{'a_b': 1, "c": ["x\\y"],}}""",
    ],
)
def test_an_object_is_valid_json_however_it_was_wrapped(reply, question):
    reading = read(reply, question)
    assert json.loads(reading["answer"]) == reading["value"] == {"a_b": 1, "c": ["x\\y"]}


def test_an_object_holds_only_what_can_be_stored():
    reply = '{"iban": 12345678901234567890123, "x": NaN}'
    assert read(reply)["value"] == {"iban": "12345678901234567890123", "x": None}


@pytest.mark.parametrize(
    "reply",
    [
        *boxed("[750, 100]", "(750,100)", "x=750, y=100", "[0.75, 0.1]", "[2880, 216]"),
        *boxed('{"x": 750, "y": 100}', "[700, 50, 800, 150]"),
        '```json\n[{"point_2d": [750, 100], "label": "tab 1, 2"}]\n```',
        "Click at (750, 100).",
    ],
)
def test_a_point_is_given_in_pixels_of_the_original(reply):
    assert read(reply, "Where do I click?")["value"] == [2880, 216]


def test_a_place_follows_the_backbones_convention_and_names_its_image():
    click = "Where do I click?"
    assert read(*boxed("[1008, 75.6]"), click, vision=QWEN25)["value"] == [2880, 216]
    y_first = PROFILES["gemini"].vision
    assert read(*boxed("[100, 750]"), click, vision=y_first)["value"] == [2880, 216]
    box = read(*boxed("img_idx 1: [500, 500, 250, 1000]"), "Give the bounding box.", images=2)
    assert (box["value"], box["image"]) == ([960, 1080, 1920, 2160], 1)
    assert read(*boxed("[0, 0, 500, 500]"), "Where is the dog?")["value"] == [0, 0, 1920, 1080]
    assert read(*boxed("[9000, 5]"), form="point") is None


@pytest.mark.parametrize(
    ("reply", "text"),
    [
        ("\\boxed{x = {1, 2}}\nNote the set {1, 2}", "x = {1, 2}"),
        ("\\boxed{    x = 1\n    y = 2}", "    x = 1\n    y = 2"),
    ],
)
def test_a_box_holds_its_text_and_no_more(reply, text):
    assert read(reply, "Transcribe it.")["answer"] == text


@pytest.mark.parametrize(
    ("written", "items"),
    [
        ("Soup\n- with bread\nSalad\nSteak", ["Soup", "with bread", "Salad", "Steak"]),
        ("Starters\n- Soup\nMains\n- Steak\nThat is all.", ["Soup", "Steak"]),
        ("Name:\nDate:\nSignature:", ["Name:", "Date:", "Signature:"]),
        ("August 3, 2014", ["August 3, 2014"]),
        ("1,50 €, 2,00 €", ["1,50 €", "2,00 €"]),
    ],
)
def test_no_line_of_a_list_is_lost_and_no_value_is_split(written, items):
    assert read(*boxed(written), "List them.")["value"] == items


@pytest.mark.parametrize(
    ("written", "meant"),
    [(r"C:\Users\new", ...), (r"\frac{1}{2}", ...), (r"a\nb \u00e9 \\f \"", 'a\nb é \\f "')],
)
def test_a_backslash_in_an_object_stays_unless_it_is_an_escape(written, meant):
    value = read(f'{{"it": "{written}"}}', "Give it as JSON.")["value"]
    assert value == {"it": written if meant is ... else meant}


def test_numbers_in_reply_to_what_to_click_are_a_place():
    assert read(*boxed("[750, 100]"), "Which button should I click to save?")["form"] == "point"
