"""Numbers, durations and sizes as people type them. Each parser raises ValueError with the fix."""

import math
import re

MOST_WALKERS = 1e13
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def number(value: object) -> float:
    text = str(value).strip().lower().replace("_", "").replace("\N{MINUS SIGN}", "-")
    if not re.fullmatch(f"[+-]?{_DECIMAL}", text):
        raise ValueError(f"expected a number such as 3, 0.05 or 1e5, not {value!r}")
    result = float(text.replace("d", "e"))
    if not math.isfinite(result):
        raise ValueError(f"{value} is too large")
    return result


def whole_number(value: object) -> int:
    if re.fullmatch(r"[+-]?\d{1,100}", str(value)):
        return int(str(value))
    result = number(value)
    if result != int(result):
        raise ValueError(f"expected a whole number, not {value}")
    return int(result)


def switch(value: object) -> bool | None:
    """True or false for the words that mean so, and None for anything else."""
    return _SWITCHES.get(str(value).lower())


def seconds(value: object) -> float:
    """Slurm's forms, or units as in 1h30min. A bare number counts seconds."""
    text = str(value).strip().lower().replace("_", "")
    if re.fullmatch(_DECIMAL, text):
        return number(text)
    if match := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?", text):
        days, hours, minutes, rest = (int(part or 0) for part in match.groups())
        return ((days * 24 + hours) * 60 + minutes) * 60.0 + rest
    if match := re.fullmatch(r"(?:(\d+):)?(\d+):(\d+\.?\d*)", text):
        return (int(match[1] or 0) * 60 + int(match[2])) * 60 + float(match[3])
    term = r"((?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?) *([a-z]+) *"
    terms = re.findall(term, text)
    if terms and not re.sub(term, "", text) and all(unit in _SECONDS for _, unit in terms):
        return sum(number(amount) * _SECONDS[unit] for amount, unit in terms)
    raise ValueError(
        f"expected a duration such as 90s, 15min, 2h, 11:50:00 or 1-12:00:00, not {value!r}"
    )


def byte_count(value: object) -> int:
    """GB is 10^9 bytes. GiB and, as in Slurm, G are 2^30."""
    text = str(value).strip().lower().replace("_", "")
    match = re.fullmatch(f"({_DECIMAL}) *(?:([kmgt])(b|ib|)|b|)", text)
    if not match:
        raise ValueError(f"expected a size such as 500MB or 4GB, not {value!r}")
    power = "kmgt".index(match[2]) + 1 if match[2] else 0
    return int(number(match[1]) * (1000 if match[3] == "b" else 1024) ** power)
