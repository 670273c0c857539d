"""Putting an image into a store, and looking at what comes out."""

import asyncio
import io

import numpy as np

from ttsp.media.images.intake import add_images


def add(store, source):
    added = asyncio.run(add_images(store, source, "test"))
    store.release([], "test")
    return added


def pixels(store, picture):
    return np.asarray(store.cut(picture, [0, 0, *picture["size"]], picture["size"])).astype(int)


def seen(store, source):
    return pixels(store, add(store, source).pictures[0])


def saved(image, file_format, **options):
    buffer = io.BytesIO()
    image.save(buffer, file_format, **options)
    return buffer.getvalue()
