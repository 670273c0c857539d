"""Downloading a model from the Hugging Face hub, once.

`hf_hub_download` throws a partial file away when its process ends, so this keeps its own folder
and asks the hub's client for the bytes that are missing.
"""

import errno
import hashlib
import os
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from fnmatch import fnmatch
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec
from filelock import FileLock, Timeout

from ...errors import EndpointError, InputError, StoreError
from ...media.files import write_whole
from .process import notices

if TYPE_CHECKING:
    from huggingface_hub.hf_api import RepoSibling

SMOLVLM = "HuggingFaceTB/SmolVLM-500M-Instruct"
RECORD = ".ttsp-files.json"
_WEB_PAGE = re.compile(rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|head|body)")
Choose = Callable[[list[str]], list[str]]
"""Which of a repository's files are needed."""


class HubRefusal(EndpointError):
    """The hub, or what stands before it, will not give a model. Trying again would not help."""


class HubFile(msgspec.Struct):
    name: str
    size: int
    sha256: str | None
    url: str
    checked: int = 0
    """The modification time at which the copy on disk was last found whole."""


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e8 else f"{size / 1e6:.1f} MB"


def _stays_inside(name: str) -> bool:
    return not re.search(r"[\\:]", name) and not {"", ".", ".."} & set(name.split("/"))


def _described(listed: "RepoSibling", url: str) -> HubFile:
    """A mirror may list only names. The file's own headers then give its size and checksum."""
    from huggingface_hub import get_hf_file_metadata

    if listed.size is not None:
        checksum = listed.lfs.sha256 if listed.lfs else None
        return HubFile(listed.rfilename, listed.size, checksum, url)
    headers = get_hf_file_metadata(url, timeout=30)
    if headers.size is None:
        raise ValueError(f"The hub gives no size for {listed.rfilename}.")
    is_checksum = re.fullmatch(r"[\da-f]{64}", headers.etag or "")
    return HubFile(listed.rfilename, headers.size, headers.etag if is_checksum else None, url)


def _web_page_at(draft: Path, *offsets: int) -> int | None:
    """A proxy may answer any request with a page of its own, and call that a success."""
    with draft.open("rb") as content:
        for offset in offsets:
            content.seek(offset)
            if _WEB_PAGE.match(content.read(512)):
                return offset
    return None


class Weights:
    """A repository's chosen files, under TTSP_HOME or already in the hub's own cache."""

    def __init__(
        self,
        repository: str,
        choose: Choose,
        home: Path,
        variant: str = "",
        takes_part: bool = False,
    ) -> None:
        """With `takes_part`, `choose` can tell from any part of a repository if it is enough."""
        if repository.lower().startswith("modelscope:"):
            raise InputError(
                f"TTSP downloads from the Hugging Face hub, and not {repository}. Name the model "
                "as org/repo, and for a mirror set HF_ENDPOINT."
            )
        self.repository, self.variant = repository, variant
        self._choose, self._takes_part = choose, takes_part
        name = "--".join(filter(None, [*repository.split("/"), re.sub(r"\W", "_", variant)]))
        self._folder = home / "models" / name
        self._listed: list[HubFile] | None = None

    def on_disk(self) -> list[Path]:
        """All of the files, or none. It needs no network."""
        recorded = self._recorded()
        # No model is all empty files, though a record from a mirror may say so.
        if any(file.size for file in recorded) and all(map(self._is_whole, recorded)):
            return [self._folder / file.name for file in recorded]
        return self._in_hub_cache()

    def sizes(self) -> dict[str, int]:
        known = {path.name: path.stat().st_size for path in self.on_disk()}
        return known or {file.name: file.size for file in self._list()}

    def obstacle(self) -> Literal["refused", "unreachable"] | None:
        """What stands between this machine and the files, if anything does."""
        try:
            self.sizes()
        except (HubRefusal, InputError):
            return "refused" if find_spec("huggingface_hub") else None
        except EndpointError:
            return "unreachable"
        return None

    def fetch(self) -> list[Path]:
        if paths := self.on_disk():
            return paths
        files = self._list()
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self._folder / ".lock")
            try:
                held = lock.acquire(blocking=False)
            except Timeout:
                notices.warning(f"Waiting for another command that downloads {self.repository}.")
                held = lock.acquire()
            with held:
                self._download([file for file in files if not self._is_whole(file)])
                write_whole(self._folder / RECORD, msgspec.json.encode(files))
        except OSError as error:
            raise StoreError(
                f"Cannot write {self._folder}: {error.strerror or error}. Make room, or set "
                "TTSP_HOME to another disk. The same command goes on from what has arrived."
            ) from None
        return [self._folder / file.name for file in files]

    def _recorded(self) -> list[HubFile]:
        with suppress(OSError, ValueError):
            return msgspec.json.decode((self._folder / RECORD).read_bytes(), type=list[HubFile])
        return []

    def _in_hub_cache(self) -> list[Path]:
        with suppress(Exception):  # The hub client's errors share no base class.
            from huggingface_hub import constants, snapshot_download

            if self._takes_part:  # `snapshot_download` refuses a snapshot that is not whole.
                name = f"models--{self.repository.replace('/', '--')}"
                folders = list(Path(constants.HF_HUB_CACHE, name).glob("snapshots/*"))
            else:
                folders = [Path(snapshot_download(self.repository, local_files_only=True))]
            for folder in sorted(folders, key=lambda one: -one.stat().st_mtime):
                files = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
                if chosen := self._choose([path.as_posix() for path in files]):
                    return [folder / name for name in chosen]
        return []

    def _list(self) -> list[HubFile]:
        try:
            from huggingface_hub import HfApi, get_hf_file_metadata, hf_hub_url
        except ImportError:
            raise InputError(
                f"Downloading {self.repository} needs TTSP's `local` extra. Or name a file with "
                "--model FILE.gguf."
            ) from None

        if self._listed is not None:
            return self._listed
        try:
            info = HfApi().model_info(self.repository, files_metadata=True, timeout=30)
            offered = {f.rfilename: f for f in info.siblings or [] if _stays_inside(f.rfilename)}
            listed = [
                _described(offered[name], hf_hub_url(self.repository, name, revision=info.sha))
                for name in self._choose(list(offered))
            ]
            if listed:  # A gate or a proxy may list a model, and refuse its files.
                get_hf_file_metadata(listed[0].url, timeout=30)
        except Exception as error:
            raise self._unavailable(error) from None
        self._listed = listed
        return listed

    def _is_whole(self, file: HubFile, path: Path | None = None) -> bool:
        path = path or self._folder / file.name
        if not path.is_file() or (status := path.stat()).st_size != file.size:
            return False
        if file.sha256 and status.st_mtime_ns != file.checked:
            with path.open("rb") as content:
                if hashlib.file_digest(content, "sha256").hexdigest() != file.sha256:
                    return False
        file.checked = status.st_mtime_ns
        return True

    def _draft(self, file: HubFile) -> Path:
        version = hashlib.sha256((file.sha256 or file.url).encode()).hexdigest()[:12]
        return self._folder / f"{file.name}.{version}.part"

    def _download(self, files: list[HubFile]) -> None:
        for file in files:
            if (self._folder / file.name).exists():
                notices.warning(f"{self._folder / file.name} is damaged, so it is fetched again.")
                (self._folder / file.name).unlink()
        arrived = sum(d.stat().st_size for d in map(self._draft, files) if d.exists())
        missing = sum(file.size for file in files) - arrived
        if missing > (free := shutil.disk_usage(self._folder).free):
            cause = f"the download needs {gigabytes(missing)}, and {gigabytes(free)} is free"
            raise OSError(errno.ENOSPC, cause)
        if files:
            verb = "Resuming the download of" if arrived else "Downloading"
            notices.warning(f"{verb} {self.repository}: {gigabytes(missing)}, to {self._folder}")
        for file in files:
            self._download_one(file)

    def _download_one(self, file: HubFile) -> None:
        from huggingface_hub.file_download import http_get
        from huggingface_hub.utils import build_hf_headers  # type: ignore[attr-defined]
        from tqdm import tqdm

        draft = self._draft(file)
        draft.parent.mkdir(parents=True, exist_ok=True)
        failure = None
        with draft.open("ab") as output:
            resumed = output.tell()
            style: dict[str, Any] = {"unit": "B", "unit_scale": True, "mininterval": 1}
            style["disable"] = file.size < 1e6
            try:
                # Our own bar, because the hub's is silent unless it writes to a terminal.
                with tqdm(desc=file.name, total=file.size, initial=resumed, **style) as bar:
                    http_get(
                        file.url,
                        output,
                        resume_size=resumed,
                        headers=build_hf_headers(),
                        expected_size=file.size,
                        _tqdm_bar=bar,
                    )
            except Exception as error:
                if getattr(error, "errno", None):
                    raise
                if output.tell() < file.size:
                    failure = self._unavailable(error)
        if (page := _web_page_at(draft, 0, resumed)) is not None:
            os.truncate(draft, page)
            raise EndpointError(
                f"A web page came in place of {file.name}, as from a company's proxy or a Wi-Fi "
                "login. It has been dropped.\n"
                "Get access to the hub, or name a mirror in HF_ENDPOINT."
            )
        if failure:
            raise failure
        if not self._is_whole(file, draft):
            draft.unlink()
            raise EndpointError(
                f"{file.name} arrived damaged: its checksum is not the hub's. It has been deleted. "
                "Run the command again."
            )
        draft.replace(self._folder / file.name)

    def _unavailable(self, error: Exception) -> Exception:
        from huggingface_hub.errors import HFValidationError, RepositoryNotFoundError

        if isinstance(error, RepositoryNotFoundError | HFValidationError):
            return InputError(
                f"{self.repository} is no file here, and no model that the hub lets you read. "
                "Check --model; for a gated model, set HF_TOKEN."
            )
        status = getattr(getattr(error, "response", None), "status_code", None)
        if status in (401, 403, 404, 451):
            return HubRefusal(
                f"The hub refuses {self.repository} (HTTP {status}). Set HF_TOKEN if it is gated, "
                f"or HF_ENDPOINT for a mirror. A small model that may work is --model {SMOLVLM}."
            )
        damaged = [file.name for file in self._recorded() if not self._is_whole(file)]
        return EndpointError(
            (f"{self._folder / damaged[0]} is missing or damaged. " if damaged else "")
            + f"{self.repository} cannot be downloaded: {' '.join(str(error).split())[:200]}\n"
            "Check the network and run the command again, which keeps what has arrived. "
            "Or name a local model with --model."
        )


MODEL_FILES = ("*.safetensors", "*.json", "*.jinja", "*.txt", "*.model", "*.tiktoken", "*.py")


def safetensors_set(names: list[str]) -> list[str]:
    """None if the weights are in another format, which vLLM then fetches itself."""
    names = [name for name in names if "/" not in name]
    chosen = [name for name in names if any(fnmatch(name, pattern) for pattern in MODEL_FILES)]
    if any(fnmatch(name, "model*.safetensors") for name in chosen):
        chosen = [name for name in chosen if not name.startswith("consolidated")]  # A second copy.
    shards = [name for name in chosen if name.endswith(".safetensors")]
    expected = shards[0].removesuffix(".safetensors").partition("-of-")[2] if shards else ""
    return chosen if len(shards) >= int(expected if expected.isdigit() else 1) else []
