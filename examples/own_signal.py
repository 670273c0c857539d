"""A new reliability signal, compared with the paper's method in one table."""

import json
from pathlib import Path

from offline import QUESTION, endpoint_and_image

from ttsp import evaluate


def fewest_zooms(trace: dict) -> float:
    """Trust a trace that found its answer at once."""
    return -len(trace["boxes"])


with endpoint_and_image() as (settings, image):
    questions = Path(image).with_name("questions.jsonl")
    questions.write_text(json.dumps({"image": image, "question": QUESTION, "answer": "blue"}))
    print(evaluate(questions, questions.with_name("out"), settings, signal=fewest_zooms))
    print(questions.with_name("out").joinpath("predictions.csv").read_text("utf-8-sig"))
