"""Whether a run corrects its energy with coupled cluster, and how many draws that gets."""

from fciqmc_cli.method.method import Method
from fciqmc_cli.method.survey import Survey

# The draws are this share of the step's own, and so many in a rung at least. Their noise is then
# about 1% of the non-initiators' energy.
_SHARE, _FEWEST_IN_A_RUNG = 0.08, 6e6
_ATTEMPTS_FOR_A_DRAW = 8  # which evaluates an amplitude
# Coupled cluster may take these shares: of a rung's attempts, and of the free memory.
_SHARE_OF_TIME, _SHARE_OF_MEMORY = 1.0, 0.5
_CHEAP = 0.1  # of that share of the time


def obstacle_to_correction(method: Method, survey: Survey) -> str | None:
    """Of a run that `wants_correction`."""
    cost = survey.coupled_cluster
    if isinstance(cost, str):
        return cost
    if survey.footprint.states > 1:
        return "several states are run"
    if method.initiator and method.initiator.named_rule != "strict":
        return "it needs the strict initiator rule"
    if cost.passing_bytes + cost.lasting_bytes > _SHARE_OF_MEMORY * survey.footprint.room:
        return "it would not fit in the memory"
    return None


def has_triples(method: Method, survey: Survey) -> bool:
    """Wherever they fit, since they narrow the bound on the error."""
    cost = survey.coupled_cluster
    if isinstance(cost, str):
        return False
    needed = cost.passing_bytes + cost.lasting_bytes + cost.triples_bytes
    return needed < _SHARE_OF_MEMORY * survey.footprint.room


def correction_attempts(method: Method, survey: Survey, attempts: float, work: float) -> float:
    """Per walker, beside the step's own `attempts`. A rung makes `work` attempts in all.

    Unless the input asks for it, coupled cluster waits until it costs no more than a rung.
    """
    cost = survey.coupled_cluster
    if isinstance(cost, str) or not method.wants_correction:
        return 0.0
    share = min(max(_SHARE, _FEWEST_IN_A_RUNG / work), 1)
    least = cost.attempts + _ATTEMPTS_FOR_A_DRAW * _FEWEST_IN_A_RUNG
    is_due = method.asks_for_coupled_cluster or least < _SHARE_OF_TIME * work
    return attempts * share if is_due and not obstacle_to_correction(method, survey) else 0.0


def is_correction_cheap(survey: Survey, work: float) -> bool:
    cost = survey.coupled_cluster
    return not isinstance(cost, str) and cost.attempts < _CHEAP * _SHARE_OF_TIME * work
