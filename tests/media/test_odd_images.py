"""Scientific, scanned and oddly labelled files: the model sees what a viewer would show."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageDraw

from tests.media.viewing import add, pixels, saved, seen
from ttsp import InputError

RAMP = np.tile(np.linspace(0, 1, 200), (100, 1))
NOISE = Image.effect_noise((160, 120), 60).convert("RGB")


def tiff(*arrays, **options):
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer) as writer:
        for array in arrays:
            values, own = array if isinstance(array, tuple) else (array, {})
            writer.write(values, **options | own)
    return buffer.getvalue()


def ramp(low, high, kind, bands=0):
    values = (low + RAMP * (high - low)).astype(kind)
    return np.stack([values] * bands, axis=-1) if bands else values


def with_specks(values, speck):
    values[0, :3] = speck
    return values


GREY_BANDS = {"photometric": "minisblack", "planarconfig": "contig"}
FLAT = {
    "12-bit": tiff(ramp(400, 3000, "u2")),
    "hot pixels": tiff(with_specks(ramp(400, 3000, "u2"), 65535)),
    "11-bit RGB": tiff(ramp(0, 2047, "u2", 3), photometric="rgb", compression="lzw"),
    "planes": tiff(np.stack([ramp(0, 2047, "u2")] * 3), photometric="rgb", planarconfig="separate"),
    "five bands": tiff(ramp(0, 2047, "u2", 5), **GREY_BANDS),
    "signed": tiff(ramp(-800, 1200, "i2")),
    "decibels": tiff(with_specks(ramp(-22, -4, "f4"), np.nan)),
    "heights": tiff(ramp(300, 900, "f8"), compression="zlib", predictor=True),
    "reflectance": tiff(ramp(0.2, 1.2, "f4")),
    "no data": tiff(
        np.vstack([ramp(5, 9, "f4")[:70], np.full((30, 200), -9999, "f4")]),
        extratags=[(42113, "s", 0, "-9999")],
    ),
    "infrared as alpha": tiff(
        np.dstack([ramp(0, 2047, "u2", 3), ramp(900, 3000, "u2")]),
        photometric="rgb",
        extrasamples=["unassalpha"],
    ),
    "mostly no data": tiff(np.vstack([ramp(800, 1300, "f4"), np.full((400, 200), -9999, "f4")])),
    "border": tiff(np.vstack([ramp(20_000, 20_510, "u2")[:70], np.zeros((30, 200), "u2")])),
    "lowest float": tiff(
        np.vstack([ramp(5, 9, "f4")[:70], np.full((30, 200), -3.4028235e38, "f4")])
    ),
    "PNG": imagecodecs.png_encode(ramp(400, 3000, "u2")),
    "RGB PNG": imagecodecs.png_encode(ramp(0, 2047, "u2", 3)),
    "PIL": Image.fromarray(ramp(400, 3000, "u2")),
}


@pytest.mark.parametrize("name", FLAT)
def test_data_that_would_be_flat_are_stretched_once_and_it_is_said(store, name):
    added = add(store, FLAT[name])
    row = pixels(store, added.pictures[0])[50, :, 0]
    assert np.abs(row - RAMP[0] * 255).max() <= 3 and "stretched" in " ".join(added.warnings)
    crop = np.asarray(store.cut(added.pictures[0], [20, 40, 52, 72], [32, 32]))
    assert crop[10, :, 0].tolist() == row[20:52].tolist()


def test_data_that_fill_their_range_are_left_as_they_are(store):
    added = add(store, tiff(ramp(16_384, 49_152, "u2")))
    row = pixels(store, added.pictures[0])[0, :, 0]
    assert (row[0], row[-1], added.warnings) == (64, 191, [])


def test_a_label_burnt_into_dim_data_does_not_keep_them_dark(store):
    label = Image.new("L", (200, 100))
    ImageDraw.Draw(label).text((10, 70), "10 um", fill=255, font_size=20)
    ink = np.asarray(label) / 255
    row = seen(store, tiff((ramp(100, 1120, "u2") * (1 - ink) + 65535 * ink).astype("u2")))[20]
    assert np.abs(row[:, 0] - RAMP[0] * 255).max() <= 6


def test_deep_lab_has_its_true_colour(store):
    steel_blue = np.full((8, 8, 3), [52 * 655, 65_536 - 8 * 256, 65_536 - 33 * 256], "u2")
    shown = seen(store, tiff(steel_blue, photometric="cielab"))
    assert np.abs(shown[4, 4] - [70, 130, 180]).max() <= 4


def test_a_charts_white_labels_show_beside_its_dark_bars(store):
    chart = Image.new("RGBA", (800, 480))
    pen = ImageDraw.Draw(chart)
    for left in range(60, 760, 60):
        pen.rectangle((left, 100, left + 40, 440), fill="navy")
        pen.text((left + 10, 450), str(left // 60), fill="white", font_size=14)
    assert np.ptp(seen(store, saved(chart, "PNG"))[448:470]) > 100


def test_a_stack_is_warned_of_once(store):
    (warning,) = add(store, tiff(*(ramp(400, 3000 + 9 * n, "u2") for n in range(8)))).warnings
    assert "page 1, was stretched" in warning and "7 more" in warning


def test_a_thumbnail_never_stands_for_its_image(store):
    thumbnail = (np.zeros((120, 160, 3), "u1"), {"subfiletype": 1, "subifds": 1})
    assert seen(store, tiff(thumbnail, np.full((1200, 1600, 3), 9, "u1"))).shape == (1200, 1600, 3)
    mosaic = (np.zeros((1200, 1600), "u2"), {"photometric": "cfa"})
    with pytest.raises(InputError, match=r"raw file \(DNG"):
        add(store, tiff(thumbnail, mosaic))


@pytest.mark.parametrize("level", [{"subfiletype": 1}, {"tile": (32, 32)}])
def test_reduced_copies_are_not_pages(store, level):
    levels = [(np.zeros((side, side), "u1"), level) for side in (128, 64)]
    (picture,) = add(store, tiff(np.zeros((256, 256), "u1"), *levels)).pictures
    assert picture["size"] == [256, 256] and "page" not in picture


def test_a_fax_gets_square_pixels(store):
    added = add(
        store, saved(Image.new("1", (1728, 1078), 1), "TIFF", dpi=(204, 98), compression="group3")
    )
    assert added.pictures[0]["size"] == [1728, 2244] and "204x98 dpi" in added.warnings[0]


def exif(*fields):
    """Orientation 6, and fields whose eight bytes of value follow the directory."""
    entries = [struct.pack("<HHII", 0x112, 3, 1, 6)]
    start = 8 + 2 + 12 * (1 + len(fields)) + 4
    entries += [struct.pack("<HHII", *field[:3], start + 8 * n) for n, field in enumerate(fields)]
    directory = struct.pack("<IH", 8, len(entries)) + b"".join(entries) + bytes(4)
    return b"Exif\0\0II*\0" + directory + b"".join(field[3] for field in fields)


@pytest.mark.parametrize(
    "field",
    [(0x9204, 10, 1, struct.pack("<ii", -1, 0)), (0x11A, 2, 8, b"seventy\0")],
    ids=["-1/0", "text"],
)
def test_odd_exif_leaves_the_picture_upright(store, field):
    assert seen(store, saved(NOISE, "JPEG", exif=exif(field))).shape == (160, 120, 3)


def test_unreadable_exif_is_warned_of(store):
    added = add(store, saved(NOISE, "JPEG", exif=b"Exif\0\0not a TIFF header", dpi=(72, 72)))
    assert added.pictures[0]["size"] == [160, 120] and "EXIF" in added.warnings[0]


@pytest.mark.parametrize("progressive", [False, True])
def test_a_jpeg_may_lack_its_end_marker_but_no_pixels(store, progressive):
    whole = saved(NOISE, "JPEG", progressive=progressive)
    assert (seen(store, whole[:-2]) == seen(store, whole)).all()
    for lost in (20, 200, 2000):
        with pytest.raises(InputError, match="truncated"):
            add(store, whole[:-lost])
    if not progressive:
        with pytest.raises(InputError, match="pixels are missing"):
            add(store, whole[:-5000] + whole[-2:])


def test_a_huge_or_broken_profile_refuses_no_png(store):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    assert (
        seen(store, saved(NOISE, "PNG", icc_profile=profile + bytes(1_500_000)))
        == np.asarray(NOISE)
    ).all()
    assert "colour profile" in add(store, saved(NOISE, "PNG", icc_profile=b"junk")).warnings[0]


@pytest.mark.parametrize("ink", ["white", "black"])
def test_a_drawing_on_transparency_is_visible(store, ink):
    drawing = Image.new("RGBA", (64, 64))
    ImageDraw.Draw(drawing).line((0, 32, 64, 32), ink, 4)
    shown = seen(store, drawing)
    assert abs(shown[32, 9, 0] - shown[0, 0, 0]) > 150
    assert len(add(store, drawing).warnings) == (ink == "white")


def test_dropped_frames_are_warned_of(store):
    animation = saved(NOISE, "GIF", save_all=True, append_images=[NOISE.rotate(9)])
    assert "only the first" in add(store, animation).warnings[0]


@pytest.mark.parametrize(
    ("target", "warnings"), [(8, 0), (300, 1), (10**6, 1)], ids=["itself", "junk", "past the end"]
)
def test_a_broken_chain_of_directories_keeps_the_pages_before_it(store, target, warnings):
    data = bytearray(tiff(np.zeros((100, 200), "u1")))
    struct.pack_into("<I", data, 10 + 12 * data[8], target)
    added = add(store, bytes(data))
    assert (len(added.pictures), len(added.warnings)) == (1, warnings)


def test_premultiplied_white_stays_white(store):
    half_white = tiff(np.full((8, 8, 4), 128, "u1"), photometric="rgb", extrasamples=[1])
    assert seen(store, half_white).min() == 255
