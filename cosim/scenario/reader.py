"""YAML text to plain data, with the line of every key."""

import re
import warnings
from itertools import pairwise
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from cosim import limits
from cosim.errors import InputError, Key

_QUOTED_PATH = re.compile(r'(\b(?:fmu|csv|extends|map|path)"?\s*:\s*")([^"\n]*\\[^"\n]*)(?=")')
_SEPARATOR = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4}|x[0-9A-F]{2})")
_TAG = "tag:yaml.org,2002:"


def parse(text: str, source: str) -> tuple[Any, dict[Key, int]]:
    """Return the data, and the line of each key in it. Messages call the text `source`."""
    # In double quotes YAML would read the \n of "data\new.csv" as a line break.
    text = _QUOTED_PATH.sub(lambda match: match[1] + _SEPARATOR.sub("/", match[2]), text)
    text = re.sub(r"[\u00a0\u202f]", " ", text)
    yaml = YAML(typ="safe", pure=True)
    yaml.max_depth = 4 * limits.SCENARIO_DEPTH
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            roots = [root for root in yaml.compose_all(text) if root.tag != f"{_TAG}null"]
    except RecursionError:
        raise InputError(f"{source}: is nested more than {limits.SCENARIO_DEPTH} deep. Flatten it.") from None
    except MarkedYAMLError as error:
        line = (error.problem_mark or error.context_mark).line + 1
        problem = " ".join(str(error.problem or error.context).split())
        if "depth" in problem:
            problem = f"it is nested more than {limits.SCENARIO_DEPTH} deep"
        remedy = "Indent with spaces, not tabs." if "'\\t'" in problem else "Check indentation, brackets and quotes."
        raise InputError(f"{source}, line {line}: not valid YAML: {problem}. {remedy}") from None
    except (YAMLError, AssertionError) as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}. Remove that character.") from None
    if len(roots) > 1:
        raise InputError(f"{source}, line {roots[1].start_mark.line + 1}: a second document starts. Remove the '---'.")
    builder = _Builder(yaml, source)
    return builder.build(roots[0], ()) if roots else None, builder.lines


class _Builder:
    def __init__(self, yaml: YAML, source: str) -> None:
        self._yaml, self._source, self._count = yaml, source, 0
        self.lines: dict[Key, int] = {}

    def _error(self, node: Node, message: str) -> InputError:
        return InputError(f"{self._source}, line {node.start_mark.line + 1}: {message}")

    def build(self, node: Node, key: Key, depth: int = 0) -> Any:
        self._count += 1
        self.lines.setdefault(key, node.start_mark.line + 1)
        if depth > limits.SCENARIO_DEPTH:
            raise self._error(node, f"nested more than {limits.SCENARIO_DEPTH} deep. Look for an alias inside itself.")
        if self._count > limits.SCENARIO_VALUES:
            raise self._error(
                node, f"more than {limits.SCENARIO_VALUES:,} values, aliases expanded. Move long tables to a CSV file."
            )
        if isinstance(node, ScalarNode):
            return self._scalar(node)
        if not isinstance(node, MappingNode):
            self._refuse_decimal_commas(node)
            return [self.build(item, (*key, i), depth + 1) for i, item in enumerate(node.value)]
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name_node, value in self._entries(node):
            if not isinstance(name_node, ScalarNode):
                raise self._error(name_node, "a key must be a name. Look for a stray bracket.")
            name = name_node.value.strip()
            if name == "<<":
                merged = self.build(value, key, depth + 1)
                for part in merged if isinstance(merged, list) else [merged]:
                    if not isinstance(part, dict):
                        raise self._error(name_node, "'<<' must refer to a mapping.")
                    inherited = part | inherited
            elif name in own:
                raise self._error(name_node, f"'{name}' is already set in line {self.lines[(*key, name)]}. Keep one.")
            else:
                self.lines[(*key, name)] = name_node.start_mark.line + 1
                # A key whose entries are all commented out changes nothing; only a written null removes.
                blank = value.tag == f"{_TAG}null" and value.value == ""
                own[name] = {} if blank else self.build(value, (*key, name), depth + 1)
        return inherited | own

    def _entries(self, node: MappingNode) -> list[tuple[Node, Node]]:
        """In {heat: 36,000 W} the comma would end the value, and begin a key that has none."""
        entries: list[tuple[Node, Node]] = []
        for name, value in node.value:
            last = entries[-1][1] if entries else None
            is_cut = last is not None and name.start_mark.index == last.end_mark.index + 1 and value.value == ""
            if last is None or not is_cut or not re.fullmatch(r"\S*\d,\d.*", text := f"{last.value},{name.value}"):
                entries.append((name, value))
            elif re.match(r"\d{3}(?!\d)", name.value):
                entries[-1] = entries[-1][0], ScalarNode(f"{_TAG}str", text, last.start_mark, name.end_mark)
            else:
                raise self._error(
                    name, f"'{text}' has a decimal comma, which would end the value. Write {text.replace(',', '.')}."
                )
        return entries

    def _refuse_decimal_commas(self, node: Node) -> None:
        """In [42,5, 50,5] some commas have a space behind them, and the others stand between two digits."""
        items = node.value
        gaps = [b.start_mark.index - a.end_mark.index for a, b in pairwise(items)]
        if not all(isinstance(item, ScalarNode) for item in items) or max(gaps, default=0) < 2:
            return
        tight = [i for i, gap in enumerate(gaps) if gap == 1]
        written = [f"{items[i].value},{items[i + 1].value}" for i in tight]
        if (
            tight
            and all(re.match(r"[-+]?\d+,\d+(?![\d.])", text) for text in written)
            and not set(tight) & {i + 1 for i in tight}
        ):
            raise self._error(
                node,
                f"'{written[0]}' looks like a number with a decimal comma, but would be read as two. "
                f"Write {written[0].replace(',', '.')}, or put a space after every comma.",
            )

    def _scalar(self, node: ScalarNode) -> Any:
        kind = str(node.tag).removeprefix(_TAG)
        if kind in ("str", "timestamp", "value", "merge"):
            return node.value
        try:
            if kind not in ("int", "float", "bool", "null"):
                raise ValueError(kind)
            return self._yaml.constructor.construct_object(node)
        except (ValueError, KeyError, IndexError):
            raise self._error(node, f"'{node.value:.40}' cannot be read as {kind}. Write a plain value.") from None
