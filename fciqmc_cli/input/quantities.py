"""Numbers, durations and sizes as people type them. Each parser raises ValueError with the fix."""

import math
import re

MOST_ORBITALS = 256  # the kernel's bit strings hold no more
MOST_WALKERS = 1e13
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?"
_POWER_OF_TEN = r"([+-]?)(?:(\d+\.?\d*) ?[x*\N{MULTIPLICATION SIGN}] ?)?10(?:\^|\*\*)([+-]?\d+)"
_GROUPED = (
    r"(?:[1-9]\d{0,2}(?:[,' \N{RIGHT SINGLE QUOTATION MARK}]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3})"
)
_POWERS = {"k": 3, "thousand": 3, "m": 6, "million": 6, "g": 9, "billion": 9}
_LONGEST = 400  # characters
MINUS_SIGNS = str.maketrans(
    dict.fromkeys(
        "\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}\N{FIGURE DASH}\N{HYPHEN}\N{NON-BREAKING HYPHEN}"
        "\N{SMALL HYPHEN-MINUS}\N{FULLWIDTH HYPHEN-MINUS}",
        "-",
    )
)
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _text(value: object) -> str:
    text = str(value).strip()
    if len(text) > _LONGEST:
        raise ValueError(f"{text[:30]}... is too long for a number")
    return text.lower().replace("_", "").translate(MINUS_SIGNS)


def is_number(word: str) -> bool:
    try:
        number(word)
    except ValueError:
        return False
    return True


def decimal_comma_advice(text: str) -> str:
    return f"{text} has a decimal comma; write {text.replace('.', '').replace(',', '.')}"


def _refuse_decimal_comma(value: object) -> None:
    if match := re.fullmatch(r"[+-]?[\d.]*\d,\d+(?:[ed][+-]?\d+| ?[a-z]+)?", _text(value)):
        whole = re.fullmatch(rf"[+-]?{_GROUPED}\D*", match[0])
        thousands = f", or {match[0].replace(',', '')} if it parts thousands" if whole else ""
        raise ValueError(decimal_comma_advice(str(value).strip()) + thousands)


def number(value: object) -> float:
    text = _text(value)
    if not re.fullmatch(f"[+-]?{_DECIMAL}", text):
        power = re.fullmatch(_POWER_OF_TEN, text)
        if not power:
            _refuse_decimal_comma(value)
            raise ValueError(f"expected a number such as 3, 0.05 or 1e5, not {value!r}")
        text = f"{power[1]}{power[2] or 1}e{power[3]}"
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


def _ungrouped(value: object) -> object:
    """Removes separators of thousands, as in 20,000. Refuses 20.000, which is ambiguous."""
    if not isinstance(value, str):
        return value
    text = _text(value)
    if re.fullmatch(r"\+?[1-9]\d{0,2}\.\d{3}", text):
        raise ValueError(
            f"the point in {text} may part thousands or decimals; write {text.replace('.', '')} or "
            f"{text.rstrip('0').rstrip('.') if text.endswith('0') else text + '0'}"
        )
    grouped = re.fullmatch(rf"(\+?{_GROUPED})(\.\d+)?|([1-9]\d{{0,2}}(?:\.\d{{3}}){{2,}})", text)
    return re.sub(r"\D", "", grouped[1] or grouped[3]) + (grouped[2] or "") if grouped else value


def amount(value: object) -> float:
    """A number that may be large, as of walkers. Also 20,000, 20 000, 20k and 1.5M."""
    if match := re.fullmatch(rf"([\d.,]+) ?({'|'.join(_POWERS)})", _text(value)):
        _refuse_decimal_comma(value)
        if is_number(match[1]):
            return number(f"{match[1]}e{_POWERS[match[2]]}")
    return number(_ungrouped(value))


def whole_amount(value: object) -> int:
    """An `amount` that must be whole, as of steps or determinants."""
    return whole_number(value if re.fullmatch(r"\d+", str(value)) else amount(value))


def switch(value: object) -> bool | None:
    """True or false for the words that mean so, and None for anything else."""
    return _SWITCHES.get(str(value).lower())


def seconds(value: object) -> float:
    """Slurm's forms, or units as in 1h30min. A bare number counts seconds."""
    text = _text(_ungrouped(value))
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
        return sum(number(count) * _SECONDS[unit] for count, unit in terms)
    _refuse_decimal_comma(value)
    raise ValueError(
        f"expected a duration such as 90s, 15min, 2h, 11:50:00 or 1-12:00:00, not {value!r}"
    )


def byte_count(value: object) -> int:
    """GB is 10^9 bytes. GiB and, as in Slurm, G are 2^30."""
    text = _text(value)
    if small := re.fullmatch(r"(.*\d) *([km]?i?b?)", text):  # units that come in thousands
        text = f"{_ungrouped(small[1])}{small[2]}"
    match = re.fullmatch(f"({_DECIMAL}) *(?:([kmgt])(b|ib|)|b|)", text)
    if not match:
        _refuse_decimal_comma(value)
        raise ValueError(f"expected a size such as 500MB or 4GB, not {value!r}")
    power = "kmgt".index(match[2]) + 1 if match[2] else 0
    return int(number(match[1]) * (1000 if match[3] == "b" else 1024) ** power)
