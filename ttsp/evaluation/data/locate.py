"""Finding a data set's files: on disk, or by a download that is kept for next time."""

from pathlib import Path

import httpx2

from ...errors import InputError
from .benchmarks import BENCHMARKS, Benchmark
from .formats import READERS


def locate(data: str, benchmark: str | None, cache: Path) -> tuple[str | None, list[Path]]:
    """The benchmark whose rules apply, if any, and the data files."""
    path = Path(data)
    if data in BENCHMARKS and not path.is_file():
        declared = BENCHMARKS[data]
        folders = [_download(source, declared, cache) for source in declared.sources]
        return data, [file for folder in folders for file in _data_files(folder, declared)]
    if path.is_file():
        return benchmark, [path]
    if not path.is_dir():
        raise InputError(f"{data} is no file, and none of {', '.join(BENCHMARKS)}.")
    if benchmark is None:
        # A Hugging Face image folder has one, or one in the folder of each split.
        splits = ("", "test/", "validation/", "val/", "*/")
        for place in (*splits, *(f"data/{split}" for split in splits)):
            if found := [f for f in sorted(path.glob(f"{place}metadata.*")) if f.suffix in READERS]:
                return None, found if "*" in place else found[:1]
        raise InputError(f"{data} is a folder. Name a file in it, or say which --benchmark it is.")
    return benchmark, _data_files(path, BENCHMARKS[benchmark])


def _data_files(folder: Path, benchmark: Benchmark) -> list[Path]:
    for pattern in benchmark.files:
        if files := sorted(folder.glob(pattern)):
            return files
    raise InputError(f"{folder} holds none of {', '.join(benchmark.files)}.")


def _download(source: str, benchmark: Benchmark, cache: Path) -> Path:
    try:
        if "://" in source:
            return _fetch(source, cache)
        from huggingface_hub import snapshot_download

        patterns = list(benchmark.downloads) if benchmark.downloads else None
        return Path(snapshot_download(source, repo_type="dataset", allow_patterns=patterns))
    except ImportError:
        raise InputError("Downloading a benchmark needs TTSP's `eval` extra.") from None
    except Exception as error:  # The hub client's errors share no base class.
        raise InputError(
            f"{source} could not be downloaded: {error}\n"
            "With a local copy, give its path and --benchmark."
        ) from None


def _fetch(url: str, cache: Path) -> Path:
    target = cache / url.rpartition("/")[2]
    if not target.exists():
        cache.mkdir(parents=True, exist_ok=True)
        draft = target.with_suffix(".part")
        with httpx2.stream("GET", url, follow_redirects=True, timeout=60) as response:
            with draft.open("wb") as file:
                file.writelines(response.raise_for_status().iter_bytes())
            draft.replace(target)
    return cache
