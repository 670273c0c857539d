"""The files that a run can be written to: their flags, and writing them."""

import argparse
import io
from pathlib import Path
from typing import TYPE_CHECKING

from ..media.files import write_whole
from ..settings import Settings
from .terminal import tell

if TYPE_CHECKING:
    from PIL import Image


def add_outputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="Print the whole result as JSON.")
    parser.add_argument("--report", type=page_file, metavar="FILE.html", help="Write a report.")
    add_annotate(parser)


def add_annotate(parser: argparse.ArgumentParser) -> None:
    summary = "Save the image with the confirmed evidence outlined."
    parser.add_argument("--annotate", type=_picture_file, metavar="FILE.png", help=summary)


def page_file(text: str) -> Path:
    return _output_file(text, ".html", ".htm")


def labels_file(text: str) -> Path:
    return _output_file(text, ".jsonl")


def _picture_file(text: str) -> Path:
    return _output_file(text, ".png", ".jpg", ".jpeg", ".webp")


def _output_file(text: str, *endings: str) -> Path:
    """Checked before the run, so that no tokens are spent on output that cannot be written."""
    path = Path(text)
    if path.is_dir() or any(folder.is_file() for folder in path.parents):
        raise argparse.ArgumentTypeError(f"{text!r} cannot be written as a file")
    if path.suffix.lower() not in endings:
        raise argparse.ArgumentTypeError(f"{text!r} must end in {', '.join(endings)}")
    return path


def write_outputs(
    run_id: str, settings: Settings, report: Path | None, picture: Path | None
) -> None:
    if not report and not picture:
        return
    from ..concurrency import run_blocking
    from ..report.run_page import run_page
    from ..results.annotate import annotate
    from ..runs.checkpoints import read_run

    result, images = run_blocking(read_run(run_id, settings))
    if report:
        write_whole(report, run_page(result, images).encode())
        tell(f"Report: {report}")
    if picture:
        save_picture(annotate(result, images), picture)


def save_picture(image: "Image.Image", path: Path) -> None:
    from PIL import Image

    buffer = io.BytesIO()
    image.save(buffer, Image.registered_extensions()[path.suffix.lower()])
    write_whole(path, buffer.getvalue())
    tell(f"Picture: {path}")
