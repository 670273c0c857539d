"""Answers under a schema: the schema, the ledger of fields, and the second reading."""
