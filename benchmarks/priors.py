"""Starting from a ledger, on the simulator. Its figures are not the method's accuracy."""

from collections.abc import Iterator
from pathlib import Path

from ttsp import Settings, ask
from ttsp.simulator.config import Config
from ttsp.simulator.scenes import SEALS, draw_scene

from .figure import Figure, sized
from .processes import simulator_process

SCENES = sized(12, 1)


def measure(folder: Path) -> Iterator[Figure]:
    right = {"afresh": 0, "misled": 0}
    tokens = {"afresh": 0, "following": 0}
    with simulator_process(Config()) as base_url:
        fixed = Settings(base_url=base_url, **sized({}, {"rounds": 2, "width": 2}))
        adaptive = fixed.changed(adaptive=True)
        for seed in range(SCENES):
            scene = draw_scene(seed, width=768)
            asked = {"image": scene.image, "question": scene.question}
            wrong = next(colour for colour in reversed(SEALS) if colour != scene.colour)
            lie = {"confirmed": [{"claims": [f"The seal is {wrong}."]}]}
            first = ask(**asked, settings=fixed)
            right["afresh"] += first.answer == scene.colour
            right["misled"] += ask(**asked, settings=fixed, prior=lie).answer == scene.colour
            for name, prior in {"afresh": None, "following": first}.items():
                usage = ask(**asked, settings=adaptive.changed(seed=1), prior=prior).usage
                tokens[name] += usage["prompt_tokens"] + usage["completion_tokens"]
    basis = f"{right['misled']} of {SCENES}; {right['afresh']} are right with no prior"
    yield Figure("Wrong priors that are overturned", right["misled"] / SCENES, basis, at_least=0.5)
    basis = f"{tokens['following'] / SCENES:,.0f}, {tokens['afresh'] / SCENES:,.0f} a question"
    ratio = tokens["following"] / tokens["afresh"]
    yield Figure("Tokens of an adaptive follow-up ÷ asking afresh", ratio, basis, at_most=1)
