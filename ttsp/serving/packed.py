"""What the client and the vLLM plugin agree on."""

ROUTE = "/ttsp"
"""Below /v1, where vLLM's --api-key guards it."""
PROTOCOL = 1
