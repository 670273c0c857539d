"""PDFs, as another library writes them."""

import io

from reportlab.lib.pagesizes import A4
from reportlab.pdfgen.canvas import Canvas


def pdf(*pages, size=A4, **options):
    """It holds no time of day, since a file's bytes go into the seeds of a run."""
    canvas = Canvas(buffer := io.BytesIO(), size, invariant=True, **options)
    for draw in pages:
        draw(canvas)
        canvas.showPage()
    canvas.save()
    return buffer.getvalue()


def blank(canvas):
    pass


def lines(*texts, gap=100):
    """A page with these lines, from the top down."""

    def draw(canvas):
        for number, text in enumerate(texts):
            canvas.drawString(72, 770 - gap * number, text)

    return draw
