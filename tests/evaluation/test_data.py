"""Users' own files, as people save them."""

import base64
import json
import tracemalloc
from datetime import date, time
from pathlib import Path

import openpyxl
import pytest

from tests.evaluation.files import INLINE, examples, png, tsv
from ttsp import InputError
from ttsp.evaluation.data.benchmarks import Benchmark
from ttsp.evaluation.results.scoring import is_correct

CLEAN = 'image,question,options,answer\na.png,"Café, or bar?",None|NA,NA\na.png,How many?,,007\n'


@pytest.fixture(autouse=True)
def picture(home):
    Path("a.png").write_bytes(png())


def essence(found):
    return [(example["question"], example["options"], example["truth"]) for example in found]


ROWS = [
    {"Image": "a.png", "Question": "Café, or bar?", "Options": ["None", "NA"], "Answer": "B"},
    {"image": "a.png", "question": "How many?", "answer": "007"},
]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", CLEAN),
        *[("a.csv", CLEAN.encode(code)) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")],
        *[("a.csv", CLEAN.replace("\n", end)) for end in ("\r\n", "\r", "\n\n,,,\n", ",\n")],
        ("a.CSV", "sep=;\nMy questions;;;\n\n" + CLEAN.replace(",", ";").replace("é;", "é,")),
        ("a.csv", CLEAN.replace("image,question", " IMAGE , Question").replace("é", "e\u0301")),
        (
            "a.csv",
            'Answer,B,A,Question,Image\nb,NA,None,"Café, or bar?",a.png\n007,,,How many?,.\\a.png',
        ),
        ("a.jsonl", "\ufeff" + "\r\n\r\n".join(map(json.dumps, ROWS))),
        ("a.json", json.dumps(ROWS, indent=1).encode("utf-16")),
        ("a.json", "\n".join(map(json.dumps, ROWS))),
        ("a.jsonl", json.dumps(ROWS, indent=1)),
        ("a.json", json.dumps({"info": {"year": 1}, "licenses": [{}], "data": ROWS})),
        ("a.csv", CLEAN.replace(" ", "\xa0").replace("?", "?\0")),
    ],
    ids=range(18),
)
def test_a_file_as_people_save_it_reads_as_a_clean_one(name, content):
    assert essence(examples(name, content)) == [
        ("Café, or bar?", ["None", "NA"], "B"),
        ("How many?", [], "007"),
    ]


def test_a_code_page_is_asked_for_and_never_guessed():
    with pytest.raises(InputError, match=r"line 2.*--encoding cp1252"):
        examples("a.csv", CLEAN.encode("cp1252"))
    assert examples("a.csv", encoding="cp1252") == examples("b.csv", CLEAN)


def test_bad_rows_are_named_by_line_and_cause():
    Path("cut.png").write_bytes(png()[:50])
    rows = [
        '1,a.png,"Two\nlines?",,',
        "2,none.png,Q,,",
        "3,a.png,,,",
        "4,a.png,Q,x|y,z",
        "1,a.png,Q,,",
    ]
    rows += [
        "6,cut.png,Q,,",
        "7,a.png,Q,x,",
        "8,a.png,Red, or blue?,,red",
        '9,a.png,"Q,,',
        "10,a.png,Q,,",
    ]
    with pytest.raises(InputError) as caught:
        examples("a.csv", "\n".join(["id,image,question,options,answer", *rows]))
    causes = ["cannot be read", "no question", "none of its options", "also that of a.csv, line 2"]
    causes += ["damaged", "must be a list", "more cells", "quote is not closed"]
    for line, cause in enumerate(causes, 4):
        assert (
            cause in str(caught.value).partition(f"\n  a.csv, line {line}: ")[2].partition("\n")[0]
        )


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", "", "no header"),
        ("a.csv", 'image,question,answer\na.png,Q,"red\nb,Q,blue', "line 2: a quote is not"),
        ("a.csv", 'image,question\na.png,"Q\na.png,"R"\n', "line 2: a quote is not"),
        ("a.csv", "image,question\ncats/a.png,Q", "cannot be read"),
        ("a.csv", "image,question\n", "no rows"),
        ("a.csv", "image,question,Question\n", "two columns"),
        ("a.csv", "image;question;answer\na.png;Q;1,5", "decimal comma"),
        ("a.csv", "image,question,boxes\na.png,Q,[1]", "boxes must be"),
        ("a.csv", 'image,question,boxes\na.png,Q,"[0.1,0.2,0.3,0.4]"', "in pixels"),
        ("a.csv", b"PK\x03\x04", "workbook"),
        ("a.docx", "", "must end in"),
        ("a.xlsx", "", "as a workbook"),
        ("a.jsonl", '\n{"image": ', "line 2: it is not a line of JSON"),
        ("a.jsonl", "[1]", "not an object"),
        ("a.parquet", "text", "Parquet"),
    ],
)
def test_bad_files(name, content, cause):
    with pytest.raises(InputError, match=cause):
        examples(name, content)


def test_vlmevalkit_references_lists_hints_and_missing_options():
    row = {
        "index": 1,
        "hint": "",
        "question": "Q",
        "A": "x",
        "B": "",
        "C": "z",
        "answer": "C",
        "image": 2,
    }
    two = str([INLINE, base64.b64encode(png("blue")).decode()])
    first, second = examples("a.tsv", tsv(row, row | {"index": "2.0", "hint": "H", "image": two}))
    assert essence([first, second]) == [("Q", ["x", "z"], "B"), ("H\nQ", ["x", "z"], "B")]
    assert first["images"] == second["images"] and len(set(first["images"])) == 2
    assert examples("a.tsv", limit=1) == [first]


def test_a_large_tsv_does_not_sit_in_memory():
    image = base64.b64encode(png() + bytes(300_000)).decode()
    Path("a.tsv").write_text(
        tsv(*({"index": n, "question": "Q", "image": image} for n in range(100)))
    )
    tracemalloc.start()
    count = len(examples("a.tsv"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 100 and peak < Path("a.tsv").stat().st_size / 5


def test_options_keyed_by_letter_keep_their_letters():
    row = {"image": "a.png", "question": "Q \ud83d", "options": {"B": "y", "A": "x"}, "answer": "A"}
    assert essence(examples("a.jsonl", json.dumps(row))) == [("Q \ufffd", ["x", "y"], "A")]


@pytest.mark.parametrize(("name", "ids"), [("a.tsv", "777"), ("a.csv", "123")])
def test_a_shared_image_is_found_by_index_and_not_by_id(name, ids):
    images = [INLINE, base64.b64encode(png("blue")).decode(), "1"]
    rows = [{"index": n, "id": ids[n], "question": "Q", "image": images[n]} for n in range(3)]
    red, blue, borrower = examples(name, tsv(*rows))
    assert borrower["images"] == blue["images"] != red["images"]


@pytest.mark.parametrize(
    ("written", "asked"),
    [
        ("<image>\nHow many?", "How many?"),
        ("<image 1> How many?", "How many?"),
        ("How many? <image1>", "How many?"),
        ("How many?\n<image1>\n<image2>", "How many?"),
        ("Is <image 2> darker than <image 1>?", "Is picture 2 darker than picture 1?"),
        ("<image> shows what?", "the picture shows what?"),
    ],
)
def test_an_image_marker_goes_unless_a_sentence_needs_it(written, asked):
    row = {"image": "a.png", "question": written, "options": ["<image 1>", "neither"]}
    assert essence(examples("a.jsonl", json.dumps(row))) == [
        (asked, ["picture 1", "neither"], None)
    ]


def test_categories_that_differ_in_case_are_one():
    found = examples("a.csv", "image,question,category\na.png,Q,Easy\na.png,R,easy")
    assert [example["categories"] for example in found] == [["Easy"], ["Easy"]]


def test_a_workbook_reads_as_its_table():
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    rows = [["My questions"], [], ["Image", "Question", "Answer"]]
    rows += [["a.png", "Q", answer] for answer in (7, "007", 0.1 + 0.2, time(9, 30))]
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save("a.xlsx")
    assert [example["truth"] for example in examples("a.xlsx")] == ["7", "007", "0.3", "9:30"]


def test_a_workbooks_cells_read_as_they_are_shown():
    shown = {
        "15%": (0.15, "0%"),
        "02134": (2134, "00000"),
        "3.33": (10 / 3, "0.00"),
        "1234.50": (1234.5, '"$"#,##0.00_);("$"#,##0.00)'),
        "3:30 PM": (time(15, 30), "h:mm AM/PM"),
        "June 28, 2009": (date(2009, 6, 28), r"[$-409]mmmm\ d\,\ yyyy;@"),
        "2009-06-28": (date(2009, 6, 28), "mm-dd-yy"),
    }
    book = openpyxl.Workbook()
    book.active.append([])
    book.active.append([None, "image", "question", "answer"])
    for row, (value, style) in enumerate(shown.values(), 3):
        book.active.append([None, "a.png", "Q", value])
        book.active.cell(row, 4).number_format = style
    book.save("a.xlsx")
    assert [example["truth"] for example in examples("a.xlsx")] == list(shown)


def test_wrapped_questions_may_stand_beside_a_list_of_images():
    wrapped = {"images": [{"id": 1}], "questions": [{"image": "a.png", "question": "Q"}]}
    assert [example["question"] for example in examples("a.json", json.dumps(wrapped))] == ["Q"]


@pytest.mark.parametrize(("question", "right"), [("Select all.", ["A, C"]), ("Q", ["A", "C"])])
def test_a_list_of_letters_is_one_answer_where_all_are_asked_for(question, right):
    row = {"image": "a.png", "question": question, "options": [*"xyz"], "answer": ["A", "C"]}
    (example,) = examples("a.jsonl", json.dumps(row))
    assert [a for a in ("A", "C", "A, C") if is_correct(example, a, Benchmark())] == right


@pytest.mark.parametrize(
    ("split", "column"), [("test", "file_name"), ("data/test", "image_file_name")]
)
def test_an_image_folder_is_read_by_its_metadata(split, column):
    (folder := Path("set", split)).mkdir(parents=True)
    (folder / "b.png").write_bytes(png())
    (folder / "metadata.jsonl").write_text(json.dumps({column: "b.png", "question": "Q"}))
    assert examples("set") == examples(str(folder / "metadata.jsonl")) != []


@pytest.mark.parametrize(
    "cells",
    [
        {"answer": "['dakota', 'dakota digital']"},
        {"answer": "['dakota' 'dakota digital']"},
        {"answer": None, "answers": ["dakota", "dakota", "dakota digital"]},
        {"answers": [{"answer": "dakota"}, {"answer": "dakota digital"}]},
    ],
)
def test_any_accepted_answer_is_right(cells):
    (example,) = examples("a.jsonl", json.dumps({"image": "a.png", "question": "Q"} | cells))
    marks = [is_correct(example, a, Benchmark()) for a in ("Dakota", "DAKOTA DIGITAL", "digital")]
    assert marks == [True, True, False]


def test_sets_of_letters_and_typed_options_are_scored():
    rows = 'image,question,options,answer\na.png,Q,x|y|z,"C, A"\n'
    rows += 'a.png,Q (A) x (B) y,,y\na.png,Q,,"[1, 2]"'
    marks = [
        is_correct(e, a, Benchmark())
        for e, a in zip(examples("a.csv", rows), ("A, C", "B", "1"), strict=True)
    ]
    assert marks == [True, True, False]
