"""Whether what was stored can be opened by this TTSP, and go on with the parts now given."""

from .errors import InputError, StoreError
from .records import FORMAT_VERSION


def require_the_same(began_with: dict[str, str], given: dict[str, str], what: str) -> None:
    """A run or an evaluation goes on only with the model, tools, signal and prompts that it had."""
    for part in sorted(began_with.keys() | given.keys()):
        then, now = began_with.get(part), given.get(part)
        # Version 4 added a digest of a signal's code, as in `mine (1f2e3d)`.
        if part == "signal" and then:
            then = then.partition(" (")[0]
        if then != now:
            raise InputError(
                f"{what} began with {f'the {part} {then}' if then else f'our own {part}'}, and is "
                f"now given {f'the {part} {now}' if now else 'none'}. Give it what it began with, "
                "or start anew."
            )


def check_format(version: object, what: str) -> None:
    """Every earlier version is read as it is, so none needs migrating."""
    if version not in range(1, FORMAT_VERSION + 1):
        raise StoreError(
            f"{what} has format version {version!r}, and this TTSP reads up to "
            f"{FORMAT_VERSION}. Upgrade TTSP to open it."
        )
