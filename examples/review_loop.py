"""From doubtful answers to a threshold of your own, under `langgraph dev`.

    python examples/review_loop.py PHOTOS "What colour is the seal?"

It needs the server's TTSP_HOME and TTSP_BASE_URL. docs/review.md walks through it.
"""

import argparse
import base64
import random
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

from langgraph_sdk import get_sync_client

from ttsp import evaluate

parser = argparse.ArgumentParser()
parser.add_argument("photos", type=Path)
parser.add_argument("question")
parser.add_argument("--server", default="http://127.0.0.1:2024")
parser.add_argument("--share", type=float, default=0.3, help="how many are checked at random")
parser.add_argument("--max-error", type=float, default=0.1)
given = parser.parse_args()
client, photos = get_sync_client(url=given.server), sorted(given.photos.iterdir())


def ask(photo: Path, min_confidence: float) -> tuple[str, dict]:
    data = base64.b64encode(photo.read_bytes()).decode()
    asked = {"image": f"data:;name={quote(photo.name)};base64,{data}", "question": given.question}
    context = {"review_answer": True, "min_confidence": min_confidence}
    thread = client.threads.create()["thread_id"]
    return thread, client.runs.wait(thread, "ttsp", input=asked, context=context)


# 1. Doubtful answers go to a person. So does a random share of all, whose threshold is 1.
at_random, threads = random.sample(photos, round(given.share * len(photos))), []
for photo in photos:
    thread, state = ask(photo, 1 if photo in at_random else 0.5)
    threads.append(f"{given.server}/threads/{thread}")
    while "__interrupt__" in state:
        request = state["__interrupt__"][0]["value"]
        typed = input(
            f"{request['images'][0]}: {request['answer']!r}. Press Enter, or correct it: "
        )
        state = client.runs.wait(thread, "ttsp", command={"resume": typed or True})

# 2. What they confirmed or typed becomes labels.
labels = [sys.executable, "-m", "ttsp", "labels", *threads, "--out", "labels.jsonl"]
subprocess.run(labels, check=True)

# 3. The labels give a threshold.
summary = evaluate("labels.jsonl", "checked", methods=["ttsp"], max_error=given.max_error)
threshold = summary["results"][0]["calibration"]["min_confidence"]
if threshold is None:
    sys.exit("These labels prove no threshold yet. checked/summary.md says why.")

# 4. From now on, only answers below it wait for a person.
waiting = sum("__interrupt__" in ask(photo, threshold)[1] for photo in photos)
print(f"At a min_confidence of {threshold}, {waiting} of {len(photos)} answers need a person.")
