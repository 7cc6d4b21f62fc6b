"""`fciqmc combine`."""

import re

import click

from fciqmc_cli.commands.options import json_option, print_json
from fciqmc_cli.errors import InputError


def _cardinals(text: str | None, cbs: bool) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (cbs and (match := re.fullmatch(r"([1-9]), ?([1-9])", text))):
        raise InputError("--cardinals goes with --cbs, and takes two numbers, as in 2,3.")
    return int(match[1]), int(match[2])


class _TakingSums(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A space keeps a sum that begins with a minus from being read as options."""
        return super().parse_args(ctx, [re.sub(r"^(?=-[^-].)", " ", word) for word in args])


@click.command(cls=_TakingSums)
@click.argument("expressions", metavar="EXPRESSION...", nargs=-1, required=True)
@click.option("--cbs", is_flag=True, help="Extrapolate two results, or two sums, in the basis.")
@click.option("--cardinals", metavar="X,Y", help="Of the two bases. Default: from their names.")
@json_option
def combine(expressions: tuple[str, ...], cbs: bool, cardinals: str | None, as_json: bool) -> None:
    """Add results' full-CI energies, with the uncertainty of the sum.

    \b
    Examples:
      fciqmc combine "2*h.h5 - h2.h5"
      fciqmc combine --cbs dz.h5 tz.h5
    """
    from fciqmc_cli.series import combination
    from fciqmc_cli.series.basis_limit import extrapolate
    from fciqmc_cli.series.expression import read_expression
    from fciqmc_cli.series.report import format_combination

    numbers = _cardinals(cardinals, cbs)
    if len(expressions) != 1 + cbs:
        raise InputError(
            "--cbs takes two results, as in --cbs dz.h5 tz.h5. Of more, give the two largest bases."
            if cbs
            else 'Put the whole expression in quotes, as in "2*h.h5 - h2.h5".'
        )
    sums = [combination.combine(read_expression(text)) for text in expressions]
    answer = extrapolate(sums[0], sums[1], numbers) if cbs else sums[0]
    return print_json(answer.as_json()) if as_json else click.echo(format_combination(answer))
