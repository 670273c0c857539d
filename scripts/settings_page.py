"""The docs' page of settings, from their definitions.

python -m scripts.settings_page > docs/settings.md
"""

from ttsp import Settings
from ttsp.cli.flags import ENVIRONMENT, RUN, choices_of, default_of, flag_of

OPENING = """\
# Settings

<!-- Made by `python -m scripts.settings_page`. Edit ttsp/settings.py instead. -->

Each setting is a flag (`--gate-ratio 0.5`), a variable (`TTSP_GATE_RATIO=0.5`) and an argument
(`Settings(gate_ratio=0.5)`). A flag or argument beats a variable. A switch is turned off with
`--no-`, as in `--no-use-ledger`. `settings.changed(width=4)` makes a validated copy.
`ttsp resume` and `ttsp serve` take only the flags that apply to them: a run keeps its own settings.

The defaults are the paper's. [`--preset quick`](engines.md#the-quick-preset) changes some of them.
"""
SECTIONS = {
    "The run": (RUN, "These are stored with a run, and are Studio's fields."),
    "The environment": (ENVIRONMENT, "No checkpoint holds these, and no remote caller sets them."),
}


def settings_page() -> str:
    lines = [OPENING]
    for title, (names, note) in SECTIONS.items():
        lines += [f"## {title}\n\n{note}\n", "| Flag | Default | Meaning |", "|---|---|---|"]
        for name in names:
            choices = ", ".join(f"`{choice}`" for choice in choices_of(name))
            meaning = (
                f"{Settings.model_fields[name].description} {choices and f'One of {choices}.'}"
            )
            lines.append(f"| `{flag_of(name)}` | {default_of(name)} | {meaning.strip()} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(settings_page(), end="")
