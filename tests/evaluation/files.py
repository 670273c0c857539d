"""Writing small data files, and loading them."""

import base64
import csv
import io
from pathlib import Path

from PIL import Image

from ttsp import Settings
from ttsp.evaluation.data.dataset import Dataset, load
from ttsp.evaluation.data.locate import locate
from ttsp.media.files import Folder


def png(colour="red"):
    buffer = io.BytesIO()
    Image.new("RGB", (9, 9), colour).save(buffer, "PNG")
    return buffer.getvalue()


INLINE = base64.b64encode(png()).decode()


def examples(name, content=None, benchmark=None, **options):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    benchmark, files = locate(name, benchmark, Path("cache"))
    return load(Dataset(files, benchmark, **options), Folder(Path("kept")), Settings()).examples


def tsv(*rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), delimiter="\t")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
