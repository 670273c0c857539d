"""Getting an image's bytes from wherever the caller says that it is."""

import base64
import io
import os
import re
import ssl
import sys
import time
import unicodedata
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from PIL import Image

from ...errors import InputError
from ...question import MAX_IMAGES
from ...settings import Settings
from ..proxies import proxy_for, through_proxy
from .colour import Notes
from .decode import as_viewed, how_to_make_a_pyramid
from .in_place import Pointer
from .tiff import pointer_to_pyramid

ImageSource = str | os.PathLike[str] | bytes | Image.Image

MAX_FILE_BYTES = 2**30
DOWNLOAD_SECONDS = 120


def list_sources(image: object) -> list[ImageSource]:
    sources: list[Any] = list(image) if isinstance(image, list | tuple) else [image]
    if image is None or not 1 <= len(sources) <= MAX_IMAGES:
        raise InputError(f"A question needs from 1 to {MAX_IMAGES} images.")
    for source in sources:
        if not isinstance(source, str | os.PathLike | bytes | Image.Image):
            raise InputError(
                "An image must be a path, a URL, a data URL, bytes or a PIL image, "
                f"not {type(source).__name__}."
            )
    return sources


def source_name(source: ImageSource) -> str:
    """What an error calls the image. A URL's query and credentials may be secret."""
    if isinstance(source, bytes | Image.Image) or str(source)[:5].lower() == "data:":
        return "The image"
    name = os.fspath(source)
    if _is_url(name):
        scheme, _, rest = name.partition("://")
        # An @ may end a password, or stand in a name such as logo@2x.png, so the cut is shown.
        _, at, after = rest.partition("?")[0].rpartition("@")
        name = f"{scheme}://...@{after}" if at else f"{scheme}://{after}"
    return name[:200]


def read_source(source: ImageSource, settings: Settings) -> bytes:
    """The file's bytes, or for a path to a pyramid those of a pointer to it."""
    if isinstance(source, Image.Image):
        return _as_file(source)
    if isinstance(source, bytes):
        check_length(len(source), source)
        return source
    location = os.fspath(source)
    if location[:5].lower() == "data:":
        return _read_data_url(location)
    if _is_url(location):
        if settings.served and not settings.allow_urls:
            raise InputError("This server fetches no URLs. Send the image as a data URL.")
        return _download(location)
    if location.startswith("file://"):
        location = unquote(location.removeprefix("file://").removeprefix("localhost"))
        if sys.platform == "win32":
            location = re.sub(r"^/(?=[A-Za-z]:)", "", location)
    return _read_file(location, settings)


def is_file(source: ImageSource) -> bool:
    location = os.fspath(source) if isinstance(source, str | os.PathLike) else "data:"
    return location[:5].lower() != "data:" and not _is_url(location)


def file_name(source: ImageSource) -> str:
    """What evidence cites: no folder, which may be private. A data URL may have a `name`."""
    if isinstance(source, bytes | Image.Image):
        return ""
    if (location := os.fspath(source))[:5].lower() == "data:":
        named = re.search(r";name=([^;,]*)", location[:2000].partition(",")[0])
        return unquote(named[1]) if named else ""
    if not is_file(source) or location.startswith("file://"):
        return unquote(
            re.split("[?#]", location)[0].partition("://")[2].partition("/")[2].rpartition("/")[2]
        )
    return Path(location).name.encode(errors="replace").decode()


def _as_file(image: Image.Image) -> bytes:
    notes, buffer = Notes(), io.BytesIO()
    viewed = as_viewed(image, "The image", notes)
    if notes and (image.mode.startswith(("I", "F")) or image.mode in ("RGBA", "LA", "L")):
        image.save(buffer, "TIFF", compression="tiff_deflate")  # So that the run warns of it.
    else:
        viewed.convert("RGB").save(buffer, "PNG", compress_level=1, icc_profile=None)
    return buffer.getvalue()


def _is_url(location: str) -> bool:
    return location[:8].lower().startswith(("http://", "https://"))


def check_length(length: int, source: ImageSource) -> None:
    if length > MAX_FILE_BYTES:
        name = source_name(source)
        raise InputError(
            f"{name} is over the limit of {MAX_FILE_BYTES >> 20} MB. {how_to_make_a_pyramid(name)}"
        )


def _read_data_url(url: str) -> bytes:
    check_length(len(url) * 3 // 4, url)
    try:
        return base64.b64decode(unquote(url.partition(";base64,")[2]) + "==")
    except ValueError:
        raise InputError("The image's data URL is not valid base64.") from None


def _download(url: str) -> bytes:
    import httpx2

    deadline, body = time.monotonic() + DOWNLOAD_SECONDS, bytearray()
    try:
        with httpx2.stream(
            "GET",
            url,
            headers={"user-agent": f"TTSP/{version('ttsp')}"},  # Some hosts refuse Python's own.
            follow_redirects=True,
            timeout=30,
            proxy=proxy_for(url),
            verify=_certificates(),
            trust_env=False,
        ) as response:
            if response.is_error:
                raise InputError(f"{source_name(url)} answered HTTP {response.status_code}.")
            check_length(int(response.headers.get("content-length", 0)), url)
            for chunk in response.iter_bytes():
                body += chunk
                check_length(len(body), url)
                if time.monotonic() > deadline:
                    raise InputError(f"{source_name(url)} took over {DOWNLOAD_SECONDS} s to fetch.")
    except InputError:
        raise
    except (httpx2.HTTPError, httpx2.InvalidURL, ImportError, ValueError) as error:
        raise InputError(
            f"{source_name(url)} cannot be fetched{through_proxy(url)}: {error}"
        ) from None
    return bytes(body)


def _certificates() -> ssl.SSLContext | bool:
    """Python reads SSL_CERT_FILE too, and unlike the HTTP library it bears a missing file."""
    is_named = "SSL_CERT_FILE" in os.environ or "SSL_CERT_DIR" in os.environ
    return ssl.create_default_context() if is_named else True


def _read_file(location: str, settings: Settings) -> bytes:
    name, folder = source_name(location), settings.allowed_folder
    if settings.served and folder is None:
        raise InputError(
            "This server reads no files. Send the image as a data URL, "
            "or have its operator set TTSP_ALLOWED_FOLDER."
        )
    try:
        given = Path(location)
        path = _as_saved(folder / given if folder else given.expanduser())
        # As in examples/a.png, where the allowed folder is examples.
        if folder and not path.exists() and given.resolve().is_relative_to(folder.resolve()):
            path = _as_saved(given)
        path = path.resolve() if folder else path
        # Checked before existence, so that a refusal tells nothing about other folders.
        if folder and not path.is_relative_to(folder.resolve()):
            raise InputError(f"{name} is outside the allowed folder, {folder.name}.")
        if path.is_file() and (pointer := pointer_to_pyramid(path)):
            return pointer.as_bytes()
        check_length(path.stat().st_size, location)
        if not path.is_file():
            raise InputError(f"{name} is not a file.")
        return path.read_bytes()
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or "it is not a usable path"
        where = f" in the allowed folder, {folder.name}" if folder else ""
        raise InputError(f"{name} cannot be read{where}: {cause}.") from None


def require_allowed(data: bytes, settings: Settings) -> None:
    """Anyone can send a pointer's bytes, so its path is held to the rule for paths."""
    pointer, folder = Pointer.held_in(data), settings.allowed_folder
    if pointer is None or not (folder or settings.served):
        return
    if not (folder and Path(os.path.realpath(pointer.path)).is_relative_to(folder.resolve())):
        raise InputError("The image points to a file that is outside the allowed folder.")


def _as_saved(path: Path) -> Path:
    """The one file whose name looks like this. A Mac's screenshots have a narrow space in it."""

    def look(name: str) -> str:
        return unicodedata.normalize("NFKC", name)

    with suppress(OSError):
        if not path.exists():
            alike = [file for file in path.parent.iterdir() if look(file.name) == look(path.name)]
            return alike[0] if len(alike) == 1 else path
    return path
