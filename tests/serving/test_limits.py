"""Neither a broken plugin nor a server's limit on pictures costs an answer."""

import base64
import json

import numpy as np
import pytest
from PIL import Image

from tests.bodies import images_in
from ttsp import Settings, StoreError, ask, build_graph
from ttsp.cli.main import main
from ttsp.simulator.config import Config
from ttsp.simulator.front_end import Rejection
from ttsp.simulator.server import Simulator


def refusing(status):
    def refuse(reply):
        raise Rejection("'None' is not an instance of 'bool'", status=status)

    return refuse


def with_values(change):
    def garble(reply):
        packed = reply["packed_logprobs"]
        values = change(np.frombuffer(base64.b64decode(packed["values"]), "<f4"))
        packed["values"] = base64.b64encode(values.tobytes()).decode()

    return garble


PLUGINS = {
    "refuses": refusing(400),
    "crashes": refusing(500),
    "is gone": refusing(404),
    "packs nothing": lambda reply: reply.pop("packed_logprobs"),
    "packs a ragged block": with_values(lambda values: values[:-1]),
    "packs zeros": with_values(np.zeros_like),
    "packs logits": with_values(lambda values: values + 9),
    "loses a token": lambda reply: reply["usage"].update(completion_tokens=999),
    "misspells": lambda reply: reply["choices"][0]["message"].update(content="Gibberish"),
}


class BrokenPlugin(Simulator):
    def chat(self, body, packed):
        if not packed:
            return super().chat(body, packed)
        self.garble(reply := json.loads(super().chat(body, packed)))
        return json.dumps(reply).encode()


@pytest.mark.parametrize("fault", PLUGINS)
def test_the_stock_route_answers_where_the_plugin_fails(question, caplog, fault):
    with BrokenPlugin() as server:
        server.garble = PLUGINS[fault]
        settings = Settings(base_url=server.base_url, rounds=1, width=1)
        results = [ask(**question, settings=settings) for _ in range(2)]
        server.config.has_plugin = False
        sound = ask(**question, settings=settings)
    assert [result.traces for result in results] == [sound.traces] * 2
    assert sound.traces[0]["turns"][0]["tokens"]["entropies"]
    assert caplog.text.count("slower stock route") == 1


def test_the_doctor_says_that_the_plugin_failed(capsys):
    with BrokenPlugin() as server:
        server.garble = PLUGINS["refuses"]
        assert main(["doctor", "--base-url", server.base_url]) == 0
    assert "because the plugin failed" in capsys.readouterr().out


class Gateway(Simulator):
    """It takes bodies of 1 MB, as nginx does by default."""

    def chat(self, body, packed):
        if len(json.dumps(body)) > 2**20:
            raise Rejection("<html>413 Request Entity Too Large</html>", status=413)
        return super().chat(body, packed)


class SmallEncoderCache(Simulator):
    def chat(self, body, packed):
        for view in self.front_end.accept(body).views:
            if (tokens := view.size[0] * view.size[1] // 32**2) > 1200:
                raise Rejection(
                    f"The decoder prompt contains a(n) image item with length {tokens}, which "
                    "exceeds the pre-allocated encoder cache size 1200."
                )
        return super().chat(body, packed)


@pytest.mark.parametrize(
    ("kind", "config"),
    [
        (Gateway, {}),
        (Gateway, {"is_vllm": False, "has_plugin": False}),
        (Gateway, {"model": "SmolVLM-500M"}),
        (SmallEncoderCache, {}),
    ],
)
def test_a_picture_that_is_refused_for_its_size_is_sent_smaller(scene, kind, config):
    pixels = np.array(scene.image.resize((2000, 1333)), int)
    grain = np.random.default_rng(0).integers(-9, 9, pixels.shape)
    Image.fromarray((pixels + grain).clip(0, 255).astype("uint8")).save("photo.jpg", quality=95)
    with kind(Config(keeps_requests=True, **config)) as server:
        settings = Settings(base_url=server.base_url, rounds=1, width=2, aim="model")
        result = ask("photo.jpg", scene.question, settings=settings)
    assert [trace["status"] for trace in result.traces] == ["answered"] * 2
    assert images_in(server.requests[-1])
    assert ["--view-tokens" in warning for warning in result.warnings].count(True) == 1


def test_a_home_that_cannot_be_written_is_named(question, small, home):
    home.write_text("A file stands in its place.")
    with pytest.raises(StoreError, match="TTSP_HOME"):
        ask(**question, settings=small)
    with pytest.raises(StoreError, match="TTSP_HOME"):
        build_graph(small).invoke(question)
