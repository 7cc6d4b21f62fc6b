"""Finds the class of the trial function that an input asks for."""

import pkgutil

from fciqmc_cli.settings.schema import Settings, TrialSettings
from fciqmc_cli.settings.trial_kinds import TRIAL_KINDS
from fciqmc_cli.steps.trial_function import TrialFunction


def trial_class(settings: Settings) -> type[TrialFunction]:
    """A run without a trial function gets the default kind, which is then never chosen."""
    return pkgutil.resolve_name(TRIAL_KINDS[(settings.trial or TrialSettings()).named_kind])
