"""Whether something that was stored may be opened or continued."""

from .errors import InputError, StoreError
from .records import FORMAT_VERSION


def require_the_same(began_with: dict[str, str], given: dict[str, str], what: str) -> None:
    """A run or an evaluation goes on only with the model, tools, signal and prompts that it had."""
    for part in sorted(began_with.keys() | given.keys()):
        if (then := began_with.get(part)) != (now := given.get(part)):
            raise InputError(
                f"{what} began with {f'the {part} {then}' if then else f'our own {part}'}, and is "
                f"now given {f'the {part} {now}' if now else 'none'}. Give it what it began with, "
                "or start anew."
            )


def check_format(version: object, what: str, newest: int = FORMAT_VERSION) -> None:
    """Each version only adds optional fields to the one before, so none needs migrating."""
    if version not in range(1, newest + 1):
        raise StoreError(
            f"{what} has format version {version!r}, and this TTSP reads up to {newest}. "
            "Upgrade TTSP to open it."
        )
