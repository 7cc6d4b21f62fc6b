"""An analysis as text."""

import textwrap
from dataclasses import replace

from fciqmc_cli.analysis.blocking import Estimate
from fciqmc_cli.analysis.notation import (
    format_difference,
    format_estimate,
    format_full_ci,
    format_table,
)
from fciqmc_cli.analysis.spectrum import ELECTRONVOLTS, Dipoles
from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.limit.rung import Rung
from fciqmc_cli.storage.result import Result

_MOST_LEADING, _LEAST_WEIGHT, _LEAST_OCCUPATION = 5, 1e-3, 1e-3


def format_rung(rung: Rung) -> str:
    extra = ""
    if rung.non_initiators:
        extra = f"  non-initiators {rung.non_initiators:.2g}"
        extra += f", PT2 {rung.pt2:.1e}" * (not rung.left_scale)
    return (
        f"{rung.walkers:>12g} walkers  {format_estimate(Estimate(rung.value, rung.error))}{extra}"
    )


def format_analysis(analysis: Analysis) -> str:
    if not analysis.higher:
        return _format_state(analysis, "State")
    states = [replace(analysis, higher=()), *analysis.higher]
    parts = [_format_state(each, f"State {number}") for number, each in enumerate(states, 1)]
    return "\n\n".join([*parts, _format_spectrum(states)])


def _format_spectrum(states: list[Analysis]) -> str:
    rows = [["", "State", "Full CI (95%)", "Excitation, eV", "Oscillator strength"]]
    for number, each in enumerate(states, 1):
        gap, dipoles = each.excitation, each.dipoles
        rows.append(
            [
                str(number),
                each.state.name if each.state else "",
                format_full_ci(each.full_ci),
                format_difference(gap.scaled(ELECTRONVOLTS)) if gap else "",
                format_estimate(dipoles.oscillator_strength(gap.value)) if gap and dipoles else "",
            ]
        )
    return format_table(rows)


def _with_doubt(estimate: Estimate) -> str:
    return format_estimate(estimate) + ("" if estimate.reliable else "  (rough error bar)")


def _dipole_lines(dipoles: Dipoles | None) -> list[str]:
    if not dipoles:
        return []
    components = zip("xyz", dipoles.own, strict=True)
    lines = [
        f"Dipole {axis}, au: {_with_doubt(x)}" for axis, x in components if abs(x.value) > 1e-8
    ]
    return lines + [
        f"Squared transition dipole from state {number}, au: {_with_doubt(square)}"
        for number, square in enumerate(dipoles.squared_transitions, 1)
    ]


def _leading_lines(result: Result) -> list[str]:
    shown = [x for x in result.leading[:_MOST_LEADING] if x["weight"] >= _LEAST_WEIGHT]
    if not shown:
        return []
    width = max(len(x["occupation"].rstrip("0")) for x in shown) + 1
    rest = "..." * (width < len(shown[0]["occupation"]))
    is_cluster, given = (
        result.state and result.state.centres,
        result.settings.get("system", {}).get("orbitals"),
    )
    name = "local" if is_cluster else given if given in ("local", "optimised") else "natural"
    kind = f"{name} " * result.in_natural_orbitals
    functions = "step vectors" if result.is_spin_adapted else "determinants"
    return [
        f"Leading {functions} in the active {kind}orbitals, and their weights:",
        *(f"  {x['occupation'][:width]}{rest}  {x['weight']:.3f}" for x in shown),
    ]


def _occupation_lines(occupations: list[float]) -> list[str]:
    listed = " ".join(f"{x:.5f}" for x in occupations if abs(x) >= _LEAST_OCCUPATION)
    if small := sum(abs(x) < _LEAST_OCCUPATION for x in occupations):
        listed += f" and {small} under {_LEAST_OCCUPATION:g}"
    text = f"Natural occupations: {listed}" if occupations else ""
    return textwrap.wrap(text, 80, subsequent_indent="  ")


def _answer_lines(analysis: Analysis, title: str) -> list[str]:
    result, limit = analysis.result, analysis.full_ci
    bias = "population-control bias" if result.guide else "initiator error"
    covers = f" (95%, with the {bias})" * (limit.uncertainty is not None)
    if limit.method == "exact":
        covers = f" (the sector of {result.exact['determinants']} determinants was solved exactly)"
    lines = [
        *(analysis.state.lines(title) if analysis.state else ()),
        f"Full CI: {format_full_ci(limit)}{covers}",
    ]
    if limit.uncertainty is not None and not analysis.excitation:
        correlation = replace(limit, value=limit.value - result.reference_energy)
        lines.append(
            f"Correlation energy: {format_full_ci(correlation)} (from the reference determinant)"
        )
    if energies := result.coupled_cluster:
        lines.append(
            f"Coupled cluster: CCSD {energies['ccsd']:.6f}, CCSD(T) {energies['ccsd_t']:.6f}"
        )
    lines += _leading_lines(result) + _occupation_lines(result.natural_occupations)
    return lines + _dipole_lines(analysis.dipoles)


def _format_state(analysis: Analysis, title: str) -> str:
    result, rungs = analysis.result, analysis.full_ci.rungs
    lines = _answer_lines(analysis, title)
    if len(rungs) > 1:
        lines += ["Ladder of populations:", *map(format_rung, rungs)]
    lines += [
        f"{result.path}: averages over steps {analysis.start} to {result.steps}",
        f"  {'reference':<16} {result.reference_energy:.10f}",
        *(f"  {name:<16} {_with_doubt(x)}" for name, x in analysis.estimates.items()),
    ]
    if analysis.reweighting:
        lines.append(f"Reweighted over a window of {analysis.reweighting.window} steps.")
    lines += [f"Warning: {warning}" for warning in analysis.warnings]
    is_biased = rungs and rungs[-1].non_initiators != 0 and analysis.best != "exact"
    kind = analysis.best + ", at this population" * bool(is_biased)
    verdict = "" if analysis.reliable else ", NOT RELIABLE"
    lines.append(f"Energy: {format_estimate(analysis.energy)} ({kind}{verdict})")
    return "\n".join(lines)
