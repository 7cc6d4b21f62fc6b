"""The picks that follow from the keys' values alone. A value that is given always wins."""

from typing import Any

from fciqmc_cli.method.method import Method
from fciqmc_cli.settings.schema import Settings, ShiftSettings

DEFAULT_ERROR, DEFAULT_ACCURACY = 1e-4, 1e-3
_USUAL_POPULATION = 1e5
_KEYS_OF_PLAIN_STEP = ("damping", "interval", "forcing")

Earlier = dict[str, Any]  # the stored input of a run that is being continued


def resolve(settings: Settings, earlier: Earlier | None = None) -> Method:
    return _with_step_and_walkers(_with_goal(settings, earlier), earlier or {})


def resolve_without_goal(settings: Settings) -> Method:
    """As `resolve`, but adds no default to `stop`: for callers that drive the steps themselves."""
    if isinstance(settings, Method):
        return settings
    return _with_step_and_walkers(Method.model_construct(**dict(settings)), {})


def _with_goal(settings: Settings, saved: Earlier | None = None) -> Method:
    """Fills in `stop`, which decides between a ladder and a fixed population."""
    method, stop = Method.model_construct(**dict(settings)), settings.stop
    has_target, before = settings.walkers.target != "auto", (saved or {}).get("stop", {})
    if stop.accuracy:
        return method
    if before.get("accuracy") and not (has_target or stop.steps):
        method = method.replaced({"stop.error": stop.error or before.get("error")})
        return method.picking("stop.accuracy", before["accuracy"], "a restart stays a ladder")
    is_fixed = has_target or saved
    if stop.error or stop.steps or (is_fixed and stop.wall_time):
        return method
    if not is_fixed:
        why = "the input sets neither a goal nor a population"
        method = method.picking("stop.accuracy", DEFAULT_ACCURACY, why)
    return method.picking("stop.error", DEFAULT_ERROR, "the input sets no goal")


def _with_step_and_walkers(method: Method, earlier: Earlier) -> Method:
    method = _with_offset(_with_replicas(_with_population(_with_sites(method, earlier))))
    if method.trial and method.trial.kind == "auto":
        method = method.noting("trial.kind", method.trial.named_kind, "it suits every system")
    if method.propagation.preconditioned != "auto":
        return method
    obstacle = _obstacle_to_preconditioning(method, earlier)
    reason = obstacle or "a ladder then has several times less noise for its time"
    return method.picking("propagation.preconditioned", not obstacle, reason)


def _with_sites(method: Method, earlier: Earlier) -> Method:
    """The fragments of a lattice are sites, but a restart keeps its basis whatever they are."""
    hubbard = method.system.hubbard
    if not hubbard or hubbard.basis != "auto":
        return method
    if earlier:
        is_wanted = (earlier["system"].get("hubbard") or {}).get("basis") == "site"
    else:
        is_wanted = bool(method.fragments)
    why = "as in the earlier run" if earlier else "fragments list sites"
    return method.picking("system.hubbard.basis", "site", why) if is_wanted else method


def _with_population(method: Method) -> Method:
    if method.walkers.target != "auto":
        return method.replaced({"most_walkers": method.population}) if method.is_ladder else method
    if method.is_ladder:  # set-up finds what the memory holds
        return method.replaced({"walkers.target": _USUAL_POPULATION})
    why = "without stop.accuracy the population is fixed"
    return method.picking("walkers.target", _USUAL_POPULATION, why)


def _with_replicas(method: Method) -> Method:
    """Runs before `preconditioned: auto` is resolved: only an explicit `true` adds a replica."""
    if method.walkers.replicas != "auto":
        return method
    if method.rdm:
        return method.picking("walkers.replicas", 2, "density matrices need independent factors")
    if method.is_preconditioned:
        return method.picking("walkers.replicas", 2, "preconditioning brings their estimators")
    return method.picking("walkers.replicas", 1, "nothing that is asked for needs a second")


def _with_offset(method: Method) -> Method:
    """The adaptive shift's offset. `auto` becomes a number once a selected CI has run."""
    if method.shift.offset is not None:
        return method
    if method.shift.adaptive and not method.is_ladder:
        return method.picking("shift.offset", 0.0, "as in the adaptive shift's first form")
    return method.replaced({"shift.offset": "auto" if method.shift.adaptive else 0.0})


def _obstacle_to_preconditioning(method: Method, earlier: Earlier) -> str | None:
    if not method.is_ladder:
        return "a fixed population takes the plain step"
    if method.propagation.time_step != "auto":
        return "a given propagation.time_step is taken for the plain step's"
    for key in _KEYS_OF_PLAIN_STEP:
        if getattr(method.shift, key) != ShiftSettings.model_fields[key].default:
            return f"shift.{key} acts only on the plain step"
    if not (method.initiator and method.initiator.named_rule == "strict"):
        return "a ladder's preconditioned step needs the strict initiator rule"
    if not (method.trial and method.semistochastic):
        return "a ladder's preconditioned step needs a core and a trial function"
    if earlier.get("stop", {}).get("accuracy") and not earlier["propagation"]["preconditioned"]:
        return "the ladder that is continued has the plain step"
    return None
