"""`ttsp ask`."""

import argparse
import re
import shlex
from os.path import exists, isfile, realpath
from pathlib import Path

from ..errors import InputError
from ..media.files import read_json
from .answer import finish
from .flags import add_settings, prompts_given, read_settings
from .outputs import add_outputs
from .parser import CommandParser
from .schemas import add_schema, read_schema
from .terminal import tell


def configure(parser: CommandParser) -> None:
    parser.add_argument(
        "images", nargs="+", metavar="IMAGE", help="An image or a PDF: a path or a URL."
    )
    parser.add_argument("question", nargs="?", metavar="QUESTION", help="A schema needs none.")
    parser.add_argument("--option", action="append", metavar="TEXT", help="A choice; repeatable.")
    parser.hide(parser.add_argument("--run-id", metavar="ID", help="A name for the stored run."))
    region = "Look only at this part of the first image, in its pixels."
    parser.hide(parser.add_argument("--region", type=_numbers, metavar="X1,Y1,X2,Y2", help=region))
    name = "What the model is told that an image is; once for each."
    parser.hide(parser.add_argument("--name", action="append", metavar="TEXT", help=name))
    prior = "Start from a ledger, or from a result that --json has printed."
    parser.hide(parser.add_argument("--prior", type=Path, metavar="FILE.json", help=prior))
    add_schema(parser, is_common=False)
    add_outputs(parser)
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    settings, schema = read_settings(arguments), read_schema(arguments)
    if arguments.question is None:
        arguments.question = _take_question(arguments.images, has_schema=schema is not None)
    # Path.is_file would raise on a long question.
    if "." in arguments.question and isfile(arguments.question):  # noqa: PTH113
        raise InputError(f"The question comes last, and {arguments.question} is a file.")
    if arguments.option and len(arguments.option) == 1:
        raise InputError("One option leaves no choice. Give --option once for each.")
    if arguments.annotate and realpath(arguments.annotate) in map(realpath, arguments.images):
        raise InputError(f"--annotate would overwrite the input image {arguments.annotate}.")

    words = [w for w in arguments.images[1:] if not re.search(r"\.\w|[/\\:]", w) and not exists(w)]  # noqa: PTH110
    if words:
        rest = arguments.images[arguments.images.index(words[0], 1) :]
        meant = shlex.quote(" ".join([*rest, arguments.question]))
        raise InputError(f"There is no file {words[0]}. Put the question in quotes: {meant}")
    tell(f"Reading {len(arguments.images)} file{'s' * (len(arguments.images) > 1)}", "dim")

    from ..concurrency import run_blocking
    from ..runs.creation import create_run
    from ..serving.engines.local import for_local_engine

    try:
        settings, no_engine = for_local_engine(settings), None
    except InputError as error:
        no_engine = str(error)
    given = prompts_given(settings)
    question = arguments.images, arguments.question, arguments.option
    known = {"image_region": arguments.region, "image_names": arguments.name}
    known["prior_ledger"] = arguments.prior and read_json(arguments.prior)
    creation = create_run(*question, settings, arguments.run_id, no_engine, schema, given, known)
    return finish(run_blocking(creation), settings, arguments)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in re.split(r"[,\s]+", text.strip("[]() "))]
    except ValueError:
        raise argparse.ArgumentTypeError("it must look like 100,50,900,600") from None


def _take_question(words: list[str], has_schema: bool) -> str:
    """The last word, unless there is a schema and that word names an image."""
    last = words[-1]
    is_image = isfile(last) or re.fullmatch(r"\S+\.\w{3,4}|https?://\S+", last)  # noqa: PTH113
    if has_schema and (len(words) == 1 or is_image):
        return ""
    if len(words) == 1:
        raise InputError("Give an image and then a QUESTION, or say what to read with --field.")
    return words.pop()
