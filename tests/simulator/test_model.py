import pytest

from ttsp import ask
from ttsp.boxes import iou
from ttsp.simulator.prompt import look
from ttsp.simulator.scenes import draw_scene


@pytest.mark.parametrize(("seed", "labels"), [(0, 3), (1, 8), (2, 20)])
def test_it_reads_a_scene_from_its_pixels(seed, labels):
    scene = draw_scene(seed)
    view = look(scene.image)
    assert (view.colour, len(view.labels)) == (scene.colour, labels)


def test_the_rates_set_where_it_looks_and_what_it_makes_up(simulator, settings, scene):
    def traces(grounding, hallucination):
        simulator.config.grounding, simulator.config.hallucination = grounding, hallucination
        return ask(scene.image, "?", settings=settings.changed(rounds=1, width=12)).traces

    def hits(trace):
        return iou(trace["boxes"][0], scene.box) > 0

    assert all(hits(trace) and trace["answer"] == scene.colour for trace in traces(1, 0))
    assert {len(trace["boxes"]) for trace in traces(0, 1) if not hits(trace)} == {1}
    assert min(len(trace["boxes"]) for trace in traces(0, 0) if not hits(trace)) == 2
