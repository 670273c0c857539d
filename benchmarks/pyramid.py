"""`ttsp ask` on a pyramid of 4 gigapixels that libvips wrote, against a JPEG of 40 megapixels."""

import json
import resource
import subprocess
from collections.abc import Iterator
from pathlib import Path

from ttsp.lookups import crops_of
from ttsp.simulator.config import Config
from ttsp.simulator.scenes import draw_scene

from .figure import Figure, sized
from .processes import TTSP, peak_until_done, simulator_process

WIDTH, TIMES = sized(8000, 768), sized(10, 2)
BUDGETS = sized(
    {"the default views": [], "views of 1,024 tokens": ["--view-tokens", "1024"]},
    {"the default views": ["--rounds", "1", "--width", "2"]},
)
# A pyramid's path goes into the seeds, and two traces are too few to outvote a chance mistake.
MODEL = sized(Config(), Config(grounding=1, hallucination=0))


def _children_cpu() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def _ask(image: Path, colour: str, flags: list[str]) -> tuple[float, float, float]:
    """The command's seconds of CPU, its peak in megabytes, and the megapixels of its crops."""
    before, printed = _children_cpu(), image.with_suffix(".json")
    command = [TTSP, "ask", image, "What colour is the seal?", "--json", *flags]
    with printed.open("w") as output:
        peak = peak_until_done(subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL))
    result = json.loads(printed.read_text())
    assert result["answer"] == colour, result["warnings"]
    sizes = [crop["shown_size"] for trace in result["traces"] for crop in crops_of(trace["turns"])]
    return _children_cpu() - before, peak, sum(width * height for width, height in sizes) / 1e6


def measure(folder: Path) -> Iterator[Figure]:
    scene, photo, pyramid = draw_scene(3, width=WIDTH), folder / "photo.jpg", folder / "huge.tif"
    scene.image.save(photo, quality=90)
    saving = "[tile,pyramid,bigtiff,compression=jpeg]"
    subprocess.run(
        ["vips", "zoom", photo, f"{pyramid}{saving}", str(TIMES), str(TIMES)], check=True
    )
    with simulator_process(MODEL) as base_url:
        for name, flags in BUDGETS.items():
            (usual, _, few), (ours, peak, many) = (
                _ask(image, scene.colour, [*flags, "--base-url", base_url])
                for image in (photo, pyramid)
            )
            yield Figure(f"Peak megabytes on 4 gigapixels, {name}", peak, "", at_most=1000)
            basis = f"{ours:.1f} s, {usual:.1f} s; crops of {many:.0f} and {few:.0f} megapixels"
            yield Figure(
                f"CPU on 4 gigapixels ÷ 40 megapixels, {name}", ours / usual, basis, at_most=2
            )
