"""docs/options.md, from the option definitions."""

from gravigrid.core.recipe.adjustment import ADJUSTMENT_OPTIONS
from gravigrid.core.recipe.choices import OPTIONS
from gravigrid.core.recipe.job_options import JOB_OPTIONS
from gravigrid.core.recipe.source import SOURCE_OPTIONS

_INTRODUCTION = """# Options

An option has one definition and four spellings: its label in the dock, `--height-slope` on the command line,
`HEIGHT_SLOPE` in Processing, and `height_slope` in Python and in recipe.json. Lengths take `m`, `km`, `deg` or `min`.
`make options` writes this page.
"""


def options_page():
    groups = {"Columns of each layer": SOURCE_OPTIONS.values()}
    for step in ("stations", "trend", "covariance", "grid"):
        groups[step.capitalize()] = [each for each in OPTIONS.values() if each.step == step]
    groups["Points, comparison and studies"] = JOB_OPTIONS.values()
    groups["Adjusting meter readings"] = ADJUSTMENT_OPTIONS.values()
    lines = [_INTRODUCTION]
    for title, options in groups.items():
        lines += [f"## {title}\n", "| Flag | Label | Default | Meaning |", "|---|---|---|---|"]
        for each in options:
            default = f"`{each.default}`" if each.default not in (None, "", (), False) else ""
            choices = f" {'Any' if each.kind == 'choices' else 'One'} of `{'`, `'.join(each.choices)}`." * bool(
                each.choices
            )
            lines.append(f"| `{each.flag}` | {each.label} | {default} | {each.help}{choices} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(options_page(), end="")
