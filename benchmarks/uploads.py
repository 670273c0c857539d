"""Bytes that reach the server for one default question on a 20-megapixel photo."""

import asyncio
from pathlib import Path
from unittest.mock import patch

from PIL import Image, ImageChops

from scripts.pocket.scenes import QUESTION, draw_scene
from ttsp import Settings, aask
from ttsp.serving.client.discovery import Server

from .figure import Figure, sized


def write_photo(path: Path) -> Path:
    """A pocket scene, so that the model zooms, with a sensor's noise, so that it is heavy."""
    scene = draw_scene(0, side=sized(4480, 896)).image
    noise = Image.effect_noise(scene.size, 6).convert("RGB")
    ImageChops.add(scene, noise, offset=-128).save(path, quality=90)
    return path


async def uploaded_megabytes(photo: Path, port: int) -> float:
    """Counted by a TCP relay in front of the server."""
    total = 0

    async def pipe(source: asyncio.StreamReader, sink: asyncio.StreamWriter, counts: bool) -> None:
        nonlocal total
        while chunk := await source.read(1 << 20):
            total += counts * len(chunk)
            sink.write(chunk)
            await sink.drain()
        sink.close()

    relays = []

    async def relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        from_server, to_server = await asyncio.open_connection("127.0.0.1", port)
        relays.append(asyncio.create_task(pipe(reader, to_server, True)))
        relays.append(asyncio.create_task(pipe(from_server, writer, False)))

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as listener:
        base_url = f"http://127.0.0.1:{listener.sockets[0].getsockname()[1]}/v1"
        settings = Settings(base_url=base_url, rounds=sized(4, 1))
        result = await aask(photo, QUESTION, settings=settings)
        assert result.answer and any(trace["boxes"] for trace in result.traces)
        for running in relays:
            running.cancel()
    return total / 1e6


async def measure(port: int, folder: Path) -> list[Figure]:
    photo = write_photo(folder / "photo.jpg")
    ours = await uploaded_megabytes(photo, port)
    with patch.object(Server, "caches_images", False):
        resent = await uploaded_megabytes(photo, port)
    basis = f"{resent:.0f} MB, {ours:.1f} MB; the file is {photo.stat().st_size / 1e6:.1f} MB"
    return [Figure("Bytes uploaded, baseline ÷ ours", resent / ours, basis, at_least=10)]
