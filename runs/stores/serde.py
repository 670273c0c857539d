"""Checkpoint serialisation that tells a damaged checkpoint from a fault of the program."""

from typing import Any

from langgraph.checkpoint.serde.jsonplus import JsonPlusSerializer

from .base import damaged


class CheckedSerializer(JsonPlusSerializer):
    def __init__(self, run_id: str) -> None:
        super().__init__(allowed_msgpack_modules=None)  # Our state is plain data.
        self._run_id = run_id

    def loads_typed(self, data: tuple[str, bytes]) -> Any:
        try:
            return super().loads_typed(data)
        except (ValueError, NotImplementedError, TypeError):
            raise damaged(self._run_id, "a checkpoint cannot be decoded") from None
