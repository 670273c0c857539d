"""Ways in for other programs."""

# `ttsp.graph` publishes the chat graph under its released name, so it must be loaded first.
from .. import graph  # noqa: F401
