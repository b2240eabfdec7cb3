"""Single options that several commands share, so that each means the same everywhere. `groups` has sets of them."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

# The headings in `--help`.
MODEL_PANEL = "Model"
FILTER_PANEL = "Filters (a forest is kept if it passes all)"
METHOD_PANEL = "Method and accuracy"
SAMPLE_PANEL = "Sampling"
TABLE_PANEL = "Reading tables"

Json = Annotated[bool, Option("--json", help="Print one JSON document instead of tables.")]
Force = Annotated[bool, Option("--force", help="Replace the output if it exists.")]
ModelPath = Annotated[Path, Argument(metavar="MODEL", help="A model file (TOML).")]
CatalogPath = Annotated[Path, Argument(metavar="PATH", help="A catalog: a file or folder of forests, from `build`.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a parameter. Repeatable.", rich_help_panel=MODEL_PANEL),
]
Condition = Annotated[
    str | None, Option(metavar="NAME", help="Use one of the model's conditions.", rich_help_panel=MODEL_PANEL)
]
SlowBelow = Annotated[
    str | None,
    Option(
        metavar="RATE", help="Tag mutations below this rate, for --max-tagged slow=K.", rich_help_panel=FILTER_PANEL
    ),
]
Anchor = Annotated[
    str | None,
    Option(
        metavar="TRAIT",
        help="The trait that others are measured against. By default, the one with the largest response to growth.",
        rich_help_panel=METHOD_PANEL,
    ),
]
Form = Annotated[
    Literal["anchored", "theorem"],
    Option(
        help="Measure against the anchor, or follow the paper's theorems. "
        "They differ only under a filter or --mean-fitness.",
        rich_help_panel=METHOD_PANEL,
    ),
]
MeanFitness = Annotated[
    str | None,
    Option(metavar="X", help="A measured mean fitness, in place of the model's own.", rich_help_panel=METHOD_PANEL),
]
Tolerance = Annotated[
    float, Option(metavar="X", help="The largest relative rounding error to allow.", rich_help_panel=METHOD_PANEL)
]
MaxForests = Annotated[
    str, Option(metavar="N", help="Refuse to build a larger catalog than this.", rich_help_panel=METHOD_PANEL)
]
Vary = Annotated[
    list[str] | None,
    Option(metavar="NAME=LO:HI:COUNT[:log]", help="A grid, or NAME=V1,V2,... Repeatable.", rich_help_panel="Points"),
]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Also draw the result: .svg, .pdf or .png.")]
Seed = Annotated[int, Option(min=0, metavar="S", help="The seed of the random numbers.")]
Maximize = Annotated[bool, Option("--maximize", help="Raise mean fitness instead of lowering it.")]
CatalogOption = Annotated[
    Path | None, Option(metavar="PATH", help="Use this catalog instead of the cache.", rich_help_panel=METHOD_PANEL)
]
Top = Annotated[int, Option(min=1, metavar="K", help="How many to show, the largest weight first.")]
To = Annotated[str | None, Option(metavar="TRAIT", help="Where the mutation from --trait leads.")]
WalkStart = Annotated[
    list[str] | None,
    Option(
        metavar="TRAIT[=N]",
        help="Where walks start, with a relative weight N. Repeatable. By default, at any trait alike.",
    ),
]
Steps = Annotated[int | None, Option(min=1, metavar="K", help="End each condition after at most K steps.")]
Output = Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Write a .csv, .json or .parquet file.")]
