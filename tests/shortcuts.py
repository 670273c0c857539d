"""Many tests show the same pictures, so each is encoded, looked at and recognised only once.

Only pure functions are remembered, by all of their input, so no test can see another's work.
"""

import hashlib
from functools import lru_cache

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
    store.data_url = by_pixels(store.data_url)
    ocr._run = by_pixels(ocr._run)
    front_end.view_in = lru_cache(maxsize=4096)(front_end.view_in)
