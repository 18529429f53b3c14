"""Options that take several values."""

from typing import Any

from typer.core import TyperCommand


class TakesLists(TyperCommand):
    """Lets `--train A B --score C D` stand for the options repeated."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        repeatable = {name for each in self.params if each.multiple for name in each.opts}
        spelt_out: list[str] = []
        option = ""
        for word in args:
            if word.startswith("-"):
                option = word if word in repeatable else ""
            elif option and spelt_out[-1] != option:
                spelt_out.append(option)
            spelt_out.append(word)
        return super().parse_args(ctx, spelt_out)
