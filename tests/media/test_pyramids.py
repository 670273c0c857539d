"""Tiled pyramids, as libvips and tifffile write them."""

import base64
import json
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.bodies import is_audit
from ttsp import EndpointError, InputError, StoreError, ask, build_graph, evaluate, resume
from ttsp.media.images.in_place import Pointer
from ttsp.media.images.intake import keep_undecoded
from ttsp.media.images.pyramid import Pyramid
from ttsp.simulator.config import Fault

QUESTION = "What colour is the seal?"
LAYOUTS = {
    "pages": "compression=deflate",
    "jpeg": "compression=jpeg,Q=85",
    "sub-directories": "subifd,bigtiff,compression=lzw,tile-width=256,tile-height=128",
}


def vips(*arguments):
    if not shutil.which("vips"):
        pytest.skip("libvips is not installed.")
    subprocess.run(["vips", *map(str, arguments)], check=True)


def save_pyramid(path, pixels, levels=3, **options):
    with tifffile.TiffWriter(path) as file:
        for level in range(levels):
            smaller = pixels[:: 2**level, :: 2**level]
            if options.get("planarconfig") == "separate":
                smaller = np.moveaxis(smaller, -1, 0)
            file.write(smaller, tile=(64, 64), subfiletype=int(level > 0), **options)
    return path


def stored(store, image):
    (reference,) = keep_undecoded(store, image)
    return {"digest": reference.removeprefix("sha256:")[:64]}


@pytest.fixture
def small(small, no_mistakes):
    """A pyramid's path and age go into the seeds, so the model must be right with any seed."""
    return small


@pytest.fixture
def pyramid(scene):
    return save_pyramid(Path("scene.tif"), np.asarray(scene.image), photometric="rgb")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_cut_of_a_pyramid_by_libvips_is_that_of_the_picture(store, scene, layout):
    picture = scene.image.resize((1528, 952))
    picture.save("scene.png")
    vips("copy", "scene.png", f"scene.tif[tile,pyramid,{LAYOUTS[layout]}]")
    source = stored(store, "scene.tif")
    assert len(store.read(source["digest"])) < 1000
    cuts = [([0, 0, 1528, 952], [380, 238]), ([131, 77, 900, 500], [769, 423])]
    cuts += [([1500, 900, 1528, 952], [56, 104]), ([0, 0, 1528, 952], [160, 100])]
    for box, size in cuts:
        wanted = np.asarray(picture.resize(size, Image.Resampling.BICUBIC, box), float)
        assert np.abs(np.asarray(store.cut(source, box, size)) - wanted).mean() < 7


@pytest.mark.parametrize("planes", ["contig", "separate"])
def test_a_crop_reads_only_its_own_tiles(store, scene, planes, monkeypatch):
    path = save_pyramid("a.tif", np.asarray(scene.image), photometric="rgb", planarconfig=planes)
    source, read, tile = stored(store, path), [], Pyramid._tile
    store.size_of(source)
    monkeypatch.setattr(Pyramid, "_tile", lambda *given: read.append(given) or tile(*given))
    box = [200, 140, 240, 180]
    assert store.cut(source, box, [40, 40]).tobytes() == scene.image.crop(box).tobytes()
    assert len(read) == (3 if planes == "separate" else 1)


def test_deep_data_is_stretched_once_for_all_crops(store):
    ramp = np.tile(np.linspace(100, 900, 512).astype("u2"), (256, 1))
    source = stored(store, save_pyramid("deep.tif", ramp))
    dark, light = (store.cut(source, [x, 0, x + 16, 16], [16, 16]) for x in (0, 496))
    assert np.asarray(dark).max() < 10
    assert np.asarray(light).min() > 245
    assert "stretched" in store.notes_on(source)[0]


def test_a_slides_thumbnail_and_label_are_no_levels_and_no_pages(store, scene):
    pixels, about = np.asarray(scene.image), {"description": "Aperio Image", "metadata": None}
    with tifffile.TiffWriter("slide.svs") as file:
        file.write(pixels, tile=(64, 64), photometric="rgb", **about)
        file.write(pixels[::8, ::8] * 0, photometric="rgb", **about)
        file.write(pixels[::4, ::4], tile=(64, 64), photometric="rgb", **about)
        file.write(pixels[:90, :90] * 0, photometric="rgb", **about)
    source = stored(store, "slide.svs")
    assert store.cut(source, [0, 0, 768, 480], [192, 120]).tobytes() == pixels[::4, ::4].tobytes()


def test_a_pyramid_is_not_copied_and_a_change_is_named(simulator, small, scene, pyramid, home):
    simulator.config.faults.append(Fault("error", is_audit, times=2, status=401))
    for run_id in ("kept", "changed"):
        with pytest.raises(EndpointError):
            ask(pyramid, QUESTION, settings=small, run_id=run_id)
    assert resume("kept", small).answer == scene.colour
    assert max(file.stat().st_size for file in home.rglob("*")) < pyramid.stat().st_size
    save_pyramid(pyramid, np.asarray(scene.image.rotate(180)), photometric="rgb")
    with pytest.raises(StoreError, match=r"scene\.tif has changed"):
        resume("changed", small).annotated()


def test_a_pyramid_can_be_sent_as_bytes_and_be_evaluated(small, scene, pyramid):
    assert ask(pyramid.read_bytes(), QUESTION, settings=small).answer == scene.colour
    row = {"image": pyramid.name, "question": QUESTION, "answer": scene.colour}
    Path("q.jsonl").write_text(json.dumps(row))
    assert evaluate("q.jsonl", "out", small, methods=["ttsp"])["results"][0]["accuracy"] == 100


@pytest.mark.parametrize("folder", [None, "allowed"])
def test_a_remote_caller_cannot_point_outside_the_allowed_folder(small, pyramid, folder):
    Path("allowed").mkdir()
    forged = f"data:;base64,{base64.b64encode(Pointer.to(pyramid).as_bytes()).decode()}"
    graph = build_graph(small.changed(served=True, allowed_folder=folder))
    with pytest.raises(InputError, match="outside the allowed folder"):
        graph.invoke({"image": forged, "question": QUESTION})


def test_a_truncated_pyramid_is_refused(simulator, small, pyramid):
    pyramid.write_bytes(pyramid.read_bytes()[:-5000])
    with pytest.raises(InputError, match="truncated or damaged"):
        ask(pyramid, QUESTION, settings=small)


def test_the_command_in_a_refusal_makes_a_file_that_is_read(small, scene, monkeypatch):
    scene.image.save("my scan.png")
    monkeypatch.setattr("ttsp.media.images.decode.MAX_PIXELS", 100_000)
    with pytest.raises(InputError, match="pyramid") as refusal:
        ask("my scan.png", QUESTION, settings=small)
    vips(*shlex.split(str(refusal.value).splitlines()[-1])[1:])
    assert ask("pyramid.tif", QUESTION, settings=small).answer == scene.colour
