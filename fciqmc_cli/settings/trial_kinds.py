"""The values of `trial.kind`, and the class behind each.

The classes are named, not imported, so that a run loads only the libraries that its kind needs.
"""

TRIAL_KINDS = {
    "determinants": "fciqmc_cli.trial.determinants:DeterminantExpansion",
    # The expansion serves here too. steps/correction.py samples the difference between the two.
    "coupled_cluster": "fciqmc_cli.trial.determinants:DeterminantExpansion",
    "gutzwiller": "fciqmc_cli.trial.gutzwiller:GutzwillerTrial",
}
