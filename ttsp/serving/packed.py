"""What the client and the vLLM plugin agree on."""

ROUTE = "/ttsp"
"""Below /v1, where vLLM's --api-key guards it."""
PROTOCOL = 1
SPELT_POSITIONS, SPELT_CANDIDATES = 24, 8
"""The likeliest candidates are spelt out for a reply's last tokens, where its answer stands."""
