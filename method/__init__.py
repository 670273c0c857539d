"""The paper's mathematics and records. Pure: no I/O and no LangChain."""
