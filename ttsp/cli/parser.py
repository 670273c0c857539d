"""A command's arguments: short help, and short errors that say what was meant."""

import argparse
import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any, NoReturn

from .terminal import tell


class CommandParser(argparse.ArgumentParser):
    def __init__(self, name: str, description: str) -> None:
        super().__init__(f"ttsp {name}", description=description, allow_abbrev=False)
        self.rare: list[tuple[argparse.Action, str]] = []

    def hide(self, action: argparse.Action) -> None:
        """Leave a flag for --help-all."""
        if not self.rare:
            self.add_argument("--help-all", action=_HelpAll, nargs=0, help="Show every setting.")
        self.rare.append((action, action.help or ""))
        action.help = argparse.SUPPRESS

    def format_usage(self) -> str:
        return f"usage: {self.prog} {self._synopsis()}\n"

    def format_help(self) -> str:
        self.usage = (self.usage or f"%(prog)s {self._synopsis()}").rstrip()
        shown = super().format_help()
        for action, summary in self.rare:  # A flag that the help mentions is also listed.
            if re.search(rf"{action.option_strings[0]}(?![\w-])", shown):
                action.help = summary
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        tell(f"{self.prog}: {message}", "red")
        tell(f"{self.format_usage()}See `{self.prog} --help`.")
        raise SystemExit(2)

    def read(self, words: Sequence[str]) -> argparse.Namespace:
        arguments, unknown = self.parse_known_intermixed_args(words)
        if unknown:
            stray = next((word for word in unknown if word.startswith("-")), unknown[0])
            flag = stray.partition("=")[0]
            close = get_close_matches(flag, list(self._option_string_actions), 1, 0.7)
            self.error(f"there is no {flag}." + "".join(f" Did you mean {one}?" for one in close))
        return arguments

    def _synopsis(self) -> str:
        required = [
            " ".join([*action.option_strings, f"{action.metavar}{'...' * (action.nargs == '+')}"])
            for action in self._actions
            if action.required or not action.option_strings
        ]
        return " ".join([*required, "[flags]"])


class _HelpAll(argparse.Action):
    def __call__(self, parser: Any, *unused: object, **more: object) -> None:
        for action, summary in parser.rare:
            action.help = summary
        parser.print_help()
        parser.exit()
