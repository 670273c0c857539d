import base64
import functools
import http.server
import struct
import threading
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from PIL import Image

from tests.media.viewing import add, pixels, saved, seen
from ttsp import InputError, StoreError
from ttsp.media.images import sources
from ttsp.media.images.cache import MemoryCache


def png(width, height, depth, colour_type, rows, **chunks):
    header = struct.pack(">IIBBBBB", width, height, depth, colour_type, 0, 0, 0)
    parts = {"IHDR": header, **chunks, "IDAT": zlib.compress(rows), "IEND": b""}
    named = [name.encode() + data for name, data in parts.items()]
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in named)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


RED = Image.new("RGB", (64, 48), (200, 30, 30))


@pytest.mark.parametrize(
    "file_format", ["JPEG", "PNG", "WEBP", "TIFF", "BMP", "GIF", "HEIF", "AVIF"]
)
def test_every_format_is_read_and_its_truncation_refused(store, file_format):
    assert np.abs(seen(store, saved(RED, file_format)) - (200, 30, 30)).max() < 8
    noisy = saved(Image.effect_noise((200, 200), 80).convert("RGB"), file_format)
    with pytest.raises(InputError, match="damaged"):
        add(store, noisy[: len(noisy) // 2])


@pytest.mark.parametrize("file_format", ["JPEG", "PNG", "WEBP", "TIFF", "HEIF", "AVIF"])
def test_rotation_is_applied_exactly_once(store, file_format):
    image, exif = RED.copy(), Image.Exif()
    image.paste((0, 0, 255), (0, 0, 16, 16))
    exif[0x0112] = 6
    pixels = seen(store, saved(image, file_format, exif=exif.tobytes()))
    assert pixels.shape == (64, 48, 3) and pixels[4, -4, 2] > 200


def test_every_kind_of_source_gives_the_same_pixels(store, tmp_path):
    data, path = saved(RED, "PNG"), tmp_path / "a picture.png"
    path.write_bytes(data)
    agents = []

    class Files(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *unused):
            agents.append(self.headers["user-agent"])

    handler = functools.partial(Files, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        inline = "data:image/png;base64," + base64.b64encode(data).decode()
        for source in (path, str(path), path.as_uri(), data, RED, inline, f"{url}/a%20picture.png"):
            assert (seen(store, source) == (200, 30, 30)).all()
        assert agents[0].startswith("TTSP/")
        with pytest.raises(InputError, match=r"none\.png answered HTTP 404"):
            add(store, f"{url}/none.png?token=secret")
        server.shutdown()


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("https://example.org/a.png?token=secret", "https://example.org/a.png"),
        ("https://me:sec/ret@example.org/a.png", "https://...@example.org/a.png"),
        ("https://example.org/logo@2x.png", "https://...@2x.png"),
    ],
)
def test_an_error_names_no_secret_of_a_url_and_no_wrong_host(url, name):
    assert sources.source_name(url) == name


@pytest.mark.parametrize(
    ("data", "colour"),
    [
        (saved(Image.new("CMYK", (8, 8), (0, 255, 255, 0)), "JPEG"), (255, 0, 0)),
        (saved(Image.new("RGBA", (8, 8), (0, 0, 0, 128)), "PNG"), (127, 127, 127)),
        (saved(Image.new("LA", (8, 8), (0, 0)), "PNG"), (255, 255, 255)),
        (saved(Image.new("P", (8, 8), 0), "GIF", transparency=0), (255, 255, 255)),
        (saved(Image.new("I;16", (8, 8), 0x8000), "PNG"), (128, 128, 128)),
        (saved(Image.new("I;16B", (8, 8), 0x4000), "TIFF"), (64, 64, 64)),
        (saved(Image.new("F", (8, 8), 0.25), "TIFF"), (64, 64, 64)),
        (png(1, 1, 16, 2, b"\0" + b"\x12\x34" * 3, tRNS=b"\x12\x34" * 3), (255, 255, 255)),
        (png(1, 1, 4, 0, b"\0\x50", tRNS=b"\0\x05"), (255, 255, 255)),
    ],
    ids=["cmyk", "alpha", "grey-alpha", "palette", "16", "16-be", "float", "16-key", "4-key"],
)
def test_colour_modes_look_as_in_a_viewer(store, data, colour):
    assert np.abs(seen(store, data) - colour).max() <= 2


def test_real_exif_photos_come_out_upright(store, data):
    for path in sorted((data / "exif").glob("*.jpg")):
        upright = seen(store, path.with_stem(path.stem[:-1] + "1"))
        assert np.abs(seen(store, path) - upright).mean() < 8, path.name


def test_pngsuite_is_read_or_refused_cleanly(store, data):
    paths = sorted(data.rglob("pngsuite/*.png"))
    for path in paths:
        if path.name.startswith("x"):
            with pytest.raises(InputError):
                add(store, path)
        elif path.name.startswith("tb"):
            assert (seen(store, path)[0, 0] == 255).all(), path.name
        else:
            assert seen(store, path).shape[2] == 3
    assert paths


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (b"", "not an image"),
        (b"%PDF-1.4", "damaged PDF"),
        (png(25_000, 25_000, 1, 0, b""), "at most 600 megapixels"),
        ("missing.png", "missing.png cannot be read: No such file"),
        (".", "not a file"),
        ("nul\0.png", "not a usable path"),
        ("data:image/png;base64,A", "not valid base64"),
    ],
    ids=range(7),
)
def test_bad_images_are_refused_and_not_stored(store, source, cause):
    with pytest.raises(InputError, match=cause):
        add(store, source)
    assert not store.files.path.exists()


def test_a_file_past_the_limit_is_refused(store, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MAX_FILE_BYTES", 10)
    RED.save(tmp_path / "red.png")
    with pytest.raises(InputError, match="over the limit"):
        add(store, tmp_path / "red.png")


def test_250_megapixels_are_read_and_pillows_own_limit_is_left_alone(store):
    limit = Image.MAX_IMAGE_PIXELS
    (picture,) = add(store, png(16_000, 15_625, 1, 0, bytes(2001 * 15_625))).pictures
    assert picture["size"] == [16_000, 15_625] and limit == Image.MAX_IMAGE_PIXELS
    store.release([picture])


def test_a_view_has_the_originals_full_resolution(store):
    stripes = Image.fromarray(np.tile(np.array([0, 255], np.uint8), (64, 4000)))
    url = store.view(add(store, stripes).pictures[0], [4000, 0, 4032, 32], [32, 32])["image_url"][
        "url"
    ]
    assert seen(store, url)[0, :4, 0].tolist() == [0, 255, 0, 255]


def test_a_damaged_stored_image_is_noticed_and_mended_by_adding_it_again(store):
    (picture,) = add(store, RED).pictures
    store.release([picture])
    store.files.write(picture["digest"], b"rot")
    with pytest.raises(StoreError, match="missing or damaged"):
        pixels(store, picture)
    store.release(add(store, RED).pictures)
    assert pixels(store, picture).shape == (48, 64, 3)


def test_the_cache_computes_once_and_keeps_to_its_cap():
    cache, computed = MemoryCache(), []

    def get(name, size=40):
        return cache.get((name, 0), lambda: (computed.append(name) or name, size), cap=100)

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(get, "aaaaaaaa")) == ["a"] * 8
    for name in "bacab":
        get(name)
    get("huge", 101)
    assert (computed, cache.bytes_held) == (["a", "b", "c", "b", "huge"], 80)
