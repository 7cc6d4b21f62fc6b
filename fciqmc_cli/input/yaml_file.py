"""Reads YAML into mappings, lists and text, and remembers the line of every key.

Scalars stay text, since PyYAML's guesses differ between `1e5` and `1.0e+5`, and between
`11:50:00` and `00:30:00`. The schema knows what each one should be.
"""

import itertools
import re
from typing import Any

import yaml

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.text import MOST_CHARACTERS, KeyPath, names_a_geometry_file, unpasted

MOST_DEPTH = 16
MOST_VALUES = 10_000  # PyYAML reads some 20,000 a second

_CURLY = "\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb"
_IN_CURLY_QUOTES = re.compile(
    rf"(^|[:\-] +|[\[{{,] *|^ +)[{_CURLY}]([^{_CURLY}]{{0,20000}})[{_CURLY}](?= *(?:$|[,:#\]}}]))",
    re.MULTILINE,
)


def _with_straight_quotes(match: re.Match[str]) -> str:
    return "{}'{}'".format(match[1], match[2].replace("'", "''"))


class Document:
    def __init__(self, text: str, source: str, key: str = "") -> None:
        """Give `key` if the text is that key's value, as from `--set`, and no whole input."""
        self.source, self._key = source, key
        self.lines: dict[KeyPath, int] = {}
        self._values = 0
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"{source} is over the limit of 1 MB for YAML. Is it the right file?")
        text = unpasted(text, source).expandtabs(4)
        self._text = text = _IN_CURLY_QUOTES.sub(_with_straight_quotes, text)
        try:
            self._refuse_excess(text)
            root = yaml.compose(text, yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            problem = ", ".join(filter(None, (error.context, error.problem)))
            raise self._error(
                error.problem_mark,
                f"not valid YAML ({problem}). Check indents, colons and brackets",
            ) from None
        except (yaml.YAMLError, ValueError, OverflowError):
            raise InputError(f"{source} is not YAML text. Is it the right file?") from None
        self.value = None if root is None else self._convert(root, ())

    def _error(self, mark: Any, message: str) -> InputError:
        return InputError(f"{self.source}, line {mark.line + 1}: {message}.")

    def _refuse_excess(self, text: str) -> None:
        """Refuses too large an input while it streams, so that the rest is never parsed."""
        depth = values = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            values += isinstance(event, yaml.NodeEvent)
            if values > MOST_VALUES:
                raise self._error(event.start_mark, f"over the limit of {MOST_VALUES} values")
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MOST_DEPTH:
                raise self._error(event.start_mark, f"nesting is over the limit of {MOST_DEPTH}")

    def _convert(self, node: yaml.Node, path: KeyPath) -> Any:
        self._values += 1
        if self._values > MOST_VALUES or len(path) > MOST_DEPTH:
            raise self._error(
                node.start_mark,
                f"over the limit of {MOST_VALUES} values or {MOST_DEPTH} levels of nesting, "
                "with aliases written out",
            )
        kind = node.tag.removeprefix("tag:yaml.org,2002:")
        if kind not in ("map", "seq", "str", "int", "float", "bool", "null", "timestamp", "value"):
            raise self._error(node.start_mark, f"the tag {node.tag} is not supported; remove it")
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*path, str(n))) for n, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if (self._key, *path)[-1] == "atoms" and kind != "null":
            return self._with_line_ends(node)
        return None if kind == "null" else node.value

    def _with_line_ends(self, node: Any) -> str:
        """YAML joins the lines of a text that has no `|`. With `;`, a line may end anywhere."""
        text, style = node.value, node.style
        lines = self._text[node.start_mark.index : node.end_mark.index].split("\n")
        is_quoted = style in ("'", '"')
        is_parted = style == "|" or ";" in text or (is_quoted and text.strip().count("\n") > 1)
        if len(lines) == 1 or is_parted or names_a_geometry_file(text):
            return str(text)
        source = "\n".join(line.strip() for line in lines[style == ">" :])
        source = source[1:-1] if is_quoted else source
        return source if source.split() == text.split() else str(text)

    def _join_numbers_split_by_commas(self, node: yaml.MappingNode) -> None:
        """Inside braces, YAML takes the 000 of 20,000 for a key."""
        pairs = node.value[:1]
        for key, value in node.value[1:]:
            last = pairs[-1][1]
            is_bare = key.end_mark.index == value.start_mark.index
            is_next = key.start_mark.index == last.end_mark.index + 1
            seam = self._text[last.end_mark.index - 1 : key.start_mark.index + 1]
            if is_bare and is_next and re.fullmatch(r"\d,[\d-]", seam):
                joined = f"{last.value},{key.value}"
                whole = yaml.ScalarNode(last.tag, joined, last.start_mark, key.end_mark)
                pairs[-1] = pairs[-1][0], whole
            else:
                pairs.append((key, value))
        node.value = pairs

    def _refuse_a_value_split_by_a_comma(self, node: yaml.MappingNode) -> None:
        for (key, value), (after, its_value) in itertools.pairwise(node.value):
            is_bare = after.end_mark.index == its_value.start_mark.index
            if not is_bare or not isinstance(value, yaml.ScalarNode) or value.style:
                continue
            in_brackets = value.value.count("(") > value.value.count(")")
            if in_brackets or after.start_mark.index == value.end_mark.index + 1:
                rest = self._text[value.start_mark.index : node.end_mark.index - 1]
                whole = re.split(r",\s*[\w.]+:\s", rest)[0].strip()[:80]
                raise self._error(
                    value.start_mark,
                    "inside braces a comma ends a value, so put quotes around this one: "
                    f'{key.value}: "{whole}"',
                )

    def _mapping(self, node: yaml.MappingNode, path: KeyPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        if node.flow_style:
            self._join_numbers_split_by_commas(node)
            self._refuse_a_value_split_by_a_comma(node)
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key.start_mark, "a key must be a plain word")
            inner = (*path, key.value)
            if key.value in mapping:
                raise self._error(
                    key.start_mark,
                    f"{'.'.join(inner)} is repeated (first on line {self.lines[inner]}); keep one",
                )
            self.lines[inner] = key.start_mark.line + 1
            mapping[key.value] = self._convert(value, inner)
        return mapping
