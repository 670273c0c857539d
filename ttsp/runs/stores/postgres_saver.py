"""LangGraph's PostgreSQL saver, on the process's shared pool."""

from langgraph.checkpoint.postgres import PostgresSaver

from .savers import ThreadedSaver


class PooledSaver(ThreadedSaver, PostgresSaver):
    pass
