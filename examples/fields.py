"""Reading fields into a pydantic class, each with its share of the vote and its place."""

from offline import endpoint_and_image
from pydantic import BaseModel

from ttsp import ask


class Parcel(BaseModel):
    seal_colour: str
    tracking_number: str | None


with endpoint_and_image() as (settings, image):
    result = ask(image, "Read the sealed parcel's label.", settings=settings, schema=Parcel)
    print(repr(result.parsed))
    for name, field in result.fields.items():
        print(f"{name}: {field['share']:.0%} of the vote, at {field['box']}")
