"""Sound files that we do not read, told by their first bytes, with the way to convert each."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from ...errors import InputError

_AS_PDF = "Save it as a PDF, or run: soffice --convert-to pdf FILE"
_AS_FRAME = "Take a frame of it, as with: ffmpeg -ss SECONDS -i FILE -frames:v 1 frame.png"
_AS_PNG = "Save it as PNG, as with: magick FILE image.png"
_AS_EXPORT = "Export it as a PDF or an image from the program that made it."
_AS_RAW = "Export it as JPEG or TIFF."
_ZIP = rb"PK\x03\x04"
LOOKED_AT = 2**16

# What it is, a pattern for its start, and the advice. The first match wins.
FORMATS = [
    ("a DICOM file", rb".{128}DICM", "Convert it, as with: dcmj2pnm --write-png +Wm FILE a.png"),
    ("a Word document", _ZIP + rb".*word/", _AS_PDF),
    ("a PowerPoint presentation", _ZIP + rb".*ppt/", _AS_PDF),
    ("an Excel workbook", _ZIP + rb".*xl/", _AS_PDF),
    ("an OpenDocument file", _ZIP + rb".{26}mimetypeapplication/vnd\.oasis", _AS_PDF),
    ("an EPUB book", _ZIP + rb".{26}mimetypeapplication/epub", _AS_EXPORT),
    ("an archive", _ZIP + rb"|Rar!|7z\xbc\xaf|\x1f\x8b\x08|.{257}ustar", "Unpack it first."),
    ("an older Office document", rb"\xd0\xcf\x11\xe0", _AS_PDF),
    ("an RTF document", rb"\{\\rtf", _AS_PDF),
    (
        "a web page",
        rb"(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>\s*)?(?i:<!doctype html|<html)",
        "Print it to a PDF, or give the address of the image itself.",
    ),
    (
        "an SVG drawing",
        rb"(?:\xef\xbb\xbf)?\s*(?:<[?!].{0,4000})?<svg\b",
        "Convert it, as with: rsvg-convert --format pdf --output drawing.pdf FILE",
    ),
    ("a PostScript file", rb"%!PS|\xc5\xd0\xd3\xc6", "Convert it, as with: ps2pdf FILE"),
    ("a DjVu document", rb"AT&TFORM", "Convert it, as with: ddjvu -format=pdf FILE scan.pdf"),
    ("a CAD drawing", rb"AC10\d\d|\s*(?:999\s[^\n]*\n[^\n]*\s*)?0\s+SECTION", _AS_EXPORT),
    ("a camera's raw file", rb".{4}ftypcrx|FUJIFILM|IIR[OS]|IIU\x00", _AS_RAW),
    (
        "a sound recording",
        rb"ID3|fLaC|OggS(?!.{24}\x80theora)|RIFF.{4}WAVE|.{4}ftypM4A",
        "TTSP reads images and PDFs.",
    ),
    (
        "a video",
        rb".{4}(?:ftyp(?!hei|hev|avi|m[is]f1)|moov)|\x1aE\xdf\xa3|RIFF.{4}AVI |\0\0\x01\xba|FLV"
        rb"|OggS|0&\xb2u\x8ef|(?:G.{187}){4}",
        _AS_FRAME,
    ),
    ("a Photoshop file that is too deep or too large", rb"8BPS(?:\0\x02|.{18}\0[\x10 ])", _AS_PNG),
    ("a Windows metafile", rb"\x01\0\0\0.{36} EMF|\xd7\xcd\xc6\x9a", _AS_PDF),
    ("a texture", rb"DDS \x7c|.*TRUEVISION-XFILE\.\0\Z", _AS_PNG),
    ("a PCX, QOI or SGI image", rb"\n[\0-\x05]\x01[\x01-\x08]|qoif|\x01\xda[\0\x01]", _AS_PNG),
    ("a GIMP image", rb"gimp xcf", _AS_PNG),
    ("an icon", rb"\0\0\x01\0[\x01-\x20]\0|icns", _AS_PNG),
    ("a Netpbm image", rb"P[1-7]\s", _AS_PNG),
    ("a high-range image", rb"v/1\x01|#\?RADIANCE", _AS_PNG),
    ("a FITS image", rb"SIMPLE  =", _AS_PNG),
]


@contextmanager
def naming_other_formats(data: bytes, name: str) -> Iterator[None]:
    """Only after a decoder has failed, because some DICOM files are also good TIFFs."""
    try:
        yield
    except InputError:
        # A ZIP lists its parts at its end.
        ends = data[:LOOKED_AT] + data[LOOKED_AT:][-LOOKED_AT:]
        for kind, start, advice in FORMATS:
            if re.match(start, ends, re.DOTALL):
                raise InputError(f"{name} is {kind}, which TTSP does not read. {advice}") from None
        raise
