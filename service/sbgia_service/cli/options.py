"""The arguments and flags that describe an arm, for the commands that share them."""

from typing import Annotated

from typer import Argument, Option

ModelArgument = Annotated[str, Argument(metavar="MODEL", help="A name from `sbgia models`.")]
StateArgument = Annotated[
    list[str] | None, Argument(metavar="FIELD=VALUE", help="The belief about the arm.")
]
DiscountOption = Annotated[float, Option(help="Weight of the next pull against this one.")]
DirectionOption = Annotated[str | None, Option(help="maximize (default) or minimize.")]
RemainingOption = Annotated[int | None, Option(help="Pulls left, this one included.")]
