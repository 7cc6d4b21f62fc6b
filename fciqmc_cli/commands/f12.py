"""`fciqmc f12`."""

from pathlib import Path

import click

from fciqmc_cli.commands.options import FILE, json_option, print_json
from fciqmc_cli.errors import InputError

_GAMMAS = (0.05, 50)


@click.command()
@click.argument("paths", metavar="RESULT...", nargs=-1, required=True, type=FILE)
@click.option(
    "--gamma",
    type=float,
    required=True,
    metavar="G",
    help="Exponent of the Slater geminal, in 1/bohr: about 1 for valence, more with the core.",
)
@click.option("--auxiliary", metavar="BASIS", help="Default: the OptRI set of the run's basis.")
@json_option
def f12(paths: tuple[Path, ...], gamma: float, auxiliary: str | None, as_json: bool) -> None:
    """Correct the basis-set error from the sampled density matrices.

    Several results of one molecule, with different seeds, give error bars.

    \b
    Example:
      fciqmc f12 he-1.h5 he-2.h5 he-3.h5 --gamma 1.0
    """
    from fciqmc_cli.analysis.blocking import Estimate
    from fciqmc_cli.analysis.notation import format_estimate
    from fciqmc_cli.corrections.f12.correction import PARTS, correct
    from fciqmc_cli.molecules.settings import basis_names

    if not _GAMMAS[0] <= gamma <= _GAMMAS[1]:
        raise InputError("--gamma must lie between {} and {}; try 1.".format(*_GAMMAS))
    try:
        basis_names({} if auxiliary is None else auxiliary)
    except ValueError as error:
        raise InputError(f"--auxiliary: {error}.") from None
    answer = correct(list(paths), gamma, auxiliary)
    if as_json:
        return print_json(answer)
    bases = ", ".join(f"{name} for {element}" for element, name in answer["auxiliary"].items())
    lines = [f"Gamma {gamma:g}; auxiliary basis {bases}"]
    lines += [f"Warning: {warning}" for warning in answer["warnings"]]
    for part in PARTS:
        value, bar = answer[part], answer["errors"][part]
        lines.append(f"{part:<9}{format_estimate(Estimate(value, bar)) if bar else f'{value:.7f}'}")
    return click.echo("\n".join(lines) + ("" if answer["reliable"] else "  (NOT RELIABLE)"))
