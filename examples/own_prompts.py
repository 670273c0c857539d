"""A folder of templates goes before TTSP's of the same name. `ttsp prompts FOLDER` writes all."""

from pathlib import Path

from offline import QUESTION, endpoint_and_image

from ttsp import ask

with endpoint_and_image() as (settings, image):
    folder = Path(__file__).with_name("warehouse_prompts")
    print(ask(image, QUESTION, settings=settings.changed(prompts=folder)).answer)
