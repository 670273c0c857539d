"""Rarer formats: those that are read, and those that are named with a way to convert them."""

import io
import struct
import zipfile
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from tests.media.viewing import add, saved, seen
from ttsp import InputError
from ttsp.media.images import jpeg_xl, sources

PIXELS = np.random.default_rng(0).integers(0, 256, (30, 44, 3), np.uint8)


def photoshop(pixels, depth=8):
    header = struct.pack(">4sH6xHIIHH", b"8BPS", 1, 3, *pixels.shape[:2], depth, 3)
    return header + bytes(14) + pixels.transpose(2, 0, 1).tobytes()


def zipped(*names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "<x/>")
    return buffer.getvalue()


@pytest.mark.parametrize(
    "file",
    [
        saved(Image.fromarray(PIXELS), "JPEG2000"),
        saved(Image.fromarray(PIXELS), "JPEG2000", no_jp2=True),
        imagecodecs.jpegxl_encode(PIXELS, lossless=True),
        imagecodecs.jpegxl_encode(PIXELS.astype("u2") * 257, lossless=True, usecontainer=True),
        photoshop(PIXELS),
    ],
    ids=["jp2", "j2k", "jxl", "deep jxl", "psd"],
)
def test_what_the_decoders_can_read_is_read(store, file):
    assert (seen(store, file) == PIXELS).all() and add(store, file).warnings == []
    with pytest.raises(InputError, match="damaged"):
        add(store, file[: len(file) // 2])


@pytest.mark.parametrize("size", [(8, 8), (64, 48), (160, 90), (513, 7), (9000, 3)])
def test_a_jpeg_xls_size_is_known_before_it_is_decoded(size):
    assert jpeg_xl.size_of(imagecodecs.jpegxl_encode(np.zeros(size[::-1], "u1"), effort=1)) == size


@pytest.mark.parametrize(
    ("file", "kind"),
    [
        (zipped("[Content_Types].xml", "word/document.xml"), "a Word document.*soffice"),
        (zipped("[Content_Types].xml", "ppt/presentation.xml"), "a PowerPoint"),
        (zipped("a.png"), "an archive"),
        (b'<?xml version="1.0"?>\n<!-- a -->\n<svg xmlns="x"/>', "an SVG drawing.*rsvg-convert"),
        (b"<!DOCTYPE html><html><svg/></html>", "a web page"),
        (b"\0\0\0\x20ftypisom" + bytes(99), "a video.*ffmpeg"),
        (b"\x1aE\xdf\xa3" + bytes(99), "a video"),
        (photoshop(PIXELS, 16), "a Photoshop file"),
        (b"0&\xb2u\x8ef\xcf\x11" + bytes(99), "a video"),
        (saved(Image.fromarray(PIXELS), "TGA"), "a texture.*magick"),
        (saved(Image.fromarray(PIXELS), "DDS"), "a texture"),
        *((saved(Image.fromarray(PIXELS), kind), "a PCX, QOI or SGI") for kind in ("PCX", "SGI")),
        (b"Dear all,", "not an image in a supported format"),
    ],
    ids=range(14),
)
def test_a_sound_file_of_another_format_is_named(store, file, kind):
    with pytest.raises(InputError, match=f"is {kind}") as refusal:
        add(store, file)
    assert "damaged" not in str(refusal.value)


def test_a_real_dicom_file_is_named_and_a_real_mask_is_stretched(store, data):
    with pytest.raises(InputError, match=r"is a DICOM file.*dcmj2pnm"):
        add(store, data / "other_formats/CT_small.dcm")
    mask = data / "other_formats/world.byte.tif"
    assert "stretched" in add(store, mask).warnings[0] and seen(store, mask).max() == 255


def test_a_scanned_drawing_of_314_megapixels_is_read(store):
    sheet = Image.new("1", (21_200, 14_800), 1)
    sheet.paste(0, (21_000, 14_000, 21_050, 14_800))
    (picture,) = add(store, saved(sheet, "TIFF", compression="group4")).pictures
    corner = store.cut(picture, [21_000, 14_700, 21_100, 14_800], [10, 10])
    store.release([picture])
    assert (corner.getpixel((2, 0)), corner.getpixel((9, 0))) == ((0, 0, 0), (255, 255, 255))


def test_a_name_that_was_typed_as_it_looks_finds_its_one_file(store):
    Image.fromarray(PIXELS).save("Screenshot at 9.41.00\u202fAM.png")
    assert (seen(store, "Screenshot at 9.41.00 AM.png") == PIXELS).all()
    Path("Screenshot at 9.41.00\xa0AM.png").touch()
    with pytest.raises(InputError, match="No such file"):
        add(store, "Screenshot at 9.41.00 AM.png")


def test_a_windows_file_url_has_no_slash_before_its_drive(store, monkeypatch):
    Path("C:").mkdir()
    Path("C:/x y.png").write_bytes(b"its bytes")
    monkeypatch.setattr(sources.sys, "platform", "win32")
    assert sources.read_source("file:///C:/x%20y.png", store.settings) == b"its bytes"
