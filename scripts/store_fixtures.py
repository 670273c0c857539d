"""Store the small runs and the evaluation log that every later version must open.

    python -m scripts.store_fixtures tests/fixtures/format-N

Run it once for each new format version, and never over an older version's folder. Set the clock
back for it, as with `faketime 2020-01-01`: a machine cannot resume a run from its own future.
"""

import json
import shutil
import sys
import time
from contextlib import chdir, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ttsp import EndpointError, Event, Settings, ask
from ttsp.cli.main import main
from ttsp.simulator.config import Body, Fault
from ttsp.simulator.scenes import draw_scene
from ttsp.simulator.server import Simulator


def store_runs(simulator: Simulator, folder: Path) -> None:
    scene = draw_scene(3, width=384)
    settings = Settings(base_url=simulator.base_url, home=folder, rounds=2, width=3, retries=0)
    question = (scene.image, scene.question, scene.options, settings)
    finished = ask(*question, run_id="finished")
    (folder / "finished.json").write_text(json.dumps(finished.to_dict()) + "\n")

    def has_zoomed(body: Body) -> bool:
        return len(body["messages"]) > 2

    def fail_in_the_middle_of_round_2(event: Event) -> None:
        if event["type"] == "ledger_updated":
            simulator.config.faults.append(Fault("error", has_zoomed, status=503))
            simulator.before_reply = lambda body: time.sleep(has_zoomed(body))

    with suppress(EndpointError):
        ask(*question, run_id="interrupted", on_event=fail_in_the_middle_of_round_2)


def store_evaluation(simulator: Simulator, folder: Path) -> None:
    scene = draw_scene(3, width=384)
    with TemporaryDirectory() as scratch:
        data, out = Path(scratch, "data.csv"), Path(scratch, "out")
        scene.image.save(Path(scratch, "scene.png"))
        data.write_text(f"image,question,answer\nscene.png,{scene.question},{scene.colour}\n")
        budget = ["--rounds", "2", "--width", "2", "--base-url", simulator.base_url]
        main(["eval", str(data), "--out", str(out), *budget])
        unwanted = shutil.ignore_patterns("*.csv", "*.md", "*.lock")
        shutil.copytree(out, folder / "evaluation", ignore=unwanted)


def store_table(simulator: Simulator, folder: Path) -> None:
    """Its memory would name the scratch folder, so that part of the path is taken out."""
    with TemporaryDirectory() as scratch, chdir(scratch):
        draw_scene(3, width=384).image.save("scene.png")
        budget = ["--rounds", "1", "--width", "2", "--base-url", simulator.base_url, "--home", "."]
        main(["extract", "scene.png", "--field", "seal colour", "--out", "table.csv", *budget])
        memory = Path("table.csv.ttsp").read_text().replace(f"{Path.cwd()}/", "")
        memory = memory.replace(str(Path.cwd()), ".")
        (folder / "table.csv.ttsp").write_text(memory)
        shutil.copy("table.csv", folder)
        shutil.copy("scene.png", folder)


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    target.mkdir(parents=True)
    for store in (store_evaluation, store_table, store_runs):
        with Simulator() as server:
            store(server, target)
    for lock in target.glob("runs/*/lock"):
        lock.unlink()
