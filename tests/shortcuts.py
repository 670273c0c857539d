"""What makes the whole suite quicker, and changes no result."""

import hashlib
import os
import sys
from functools import lru_cache
from pathlib import Path

from ttsp.cli import allocator
from ttsp.media.documents import ocr
from ttsp.media.images import store
from ttsp.simulator import front_end

LARGEST_PICTURE = 4_000_000


def by_pixels(function):
    known = {}

    def remembered(image, *arguments, **options):
        if image.width * image.height > LARGEST_PICTURE or image.info:
            return function(image, *arguments, **options)
        pixels = image.mode, image.size, hashlib.sha256(image.tobytes()).digest()
        key = pixels, arguments, tuple(options.items())
        if key not in known:
            known[key] = function(image, *arguments, **options)
        return known[key]

    return remembered


def take_shortcuts():
    # Each command that a test starts would otherwise compile the whole source again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    sys.dont_write_bytecode = False
    startup = str(Path(__file__).with_name("startup"))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [startup, os.getenv("PYTHONPATH")]))

    # Threads that spin while they wait would take the cores from the other workers.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    ocr._SETTINGS["EngineConfig.onnxruntime.intra_op_num_threads"] = 1

    # One command that ran in this process would otherwise slow the allocator for all later tests.
    allocator.keep_memory_flat = lambda: None

    # Many tests show the same pictures. These functions are pure, so each is called once for one.
    store.data_url = by_pixels(store.data_url)
    ocr._run = by_pixels(ocr._run)
    front_end.view_in = lru_cache(maxsize=4096)(front_end.view_in)
