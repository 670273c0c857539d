"""Several questions about one large picture. Each starts from what the last one found."""

from offline import QUESTION, endpoint_and_image

from ttsp import ask

with endpoint_and_image() as (settings, image):
    settings = settings.changed(rounds=4, adaptive=True)
    result = ask(image, QUESTION, settings=settings, names=["aisle 7"])
    print(f"{QUESTION} {result.answer}")

    result = ask(image, "Is that seal the same colour all over?", settings=settings, prior=result)
    print(f"With the first answer's evidence, it took {len(result.traces)} traces.")

    # Boxes are always in the whole picture's pixels, so one result's box is the next one's region.
    region = next((entry["box"] for entry in result.evidence if entry["box"]), None)
    result = ask(image, "What colour is the seal?", settings=settings, prior=result, region=region)
    print(f"Looking only at {region}: {result.answer}")
