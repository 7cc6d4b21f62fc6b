"""The kinds of trial function. Each implements steps/trial_function.py's `TrialFunction`."""
