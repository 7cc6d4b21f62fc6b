"""Reads YAML into mappings, lists and text, and remembers the line of every key.

Scalars stay text, since PyYAML's guesses differ between `1e5` and `1.0e+5`, and between
`11:50:00` and `00:30:00`. The schema knows what each one should be.
"""

import itertools
import re
from typing import Any

import yaml

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.text import MOST_CHARACTERS, KeyPath

MOST_DEPTH = 16
MOST_VALUES = 100_000

_PASTED = str.maketrans(
    {
        "\N{NO-BREAK SPACE}": " ",
        "\N{ZERO WIDTH SPACE}": None,
        "\N{ZERO WIDTH NO-BREAK SPACE}": None,
        "\x1a": None,
    }
)


class Document:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.lines: dict[KeyPath, int] = {}
        self._values = 0
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"{source} is over the limit of 1 MB for YAML. Is it the right file?")
        self._text = text = text.translate(_PASTED).expandtabs(4)
        try:
            self._refuse_deep_nesting(text)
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

    def _refuse_deep_nesting(self, text: str) -> None:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):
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
        return None if kind == "null" else node.value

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
