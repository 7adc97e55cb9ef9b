"""Text files as people save them: any common encoding, any line ending."""

import codecs
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from nlos_perception.core.errors import InputError, error_context
from nlos_perception.io.files import open_input

MAX_TEXT_BYTES = 4 << 20
_MAX_YAML_VALUES = 400_000  # The largest wall map fits. PyYAML needs a kilobyte for each.
_MAX_ALIASED_CHARACTERS = 200_000  # Far more than the settings that anyone shares between nodes.
_MAX_NUMBER_CHARACTERS = 400  # No float is longer. Longer integers take quadratic time.


def read_text(path: str | Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The file's text, with LF line ends."""
    with open_input(path) as file, error_context(path):
        data = file.read(limit + 1)
        if len(data) > limit:
            raise InputError(f"larger than the {limit >> 20} MiB limit for this kind of file")
        text = _decode(data)
        if "\0" in text:
            raise InputError("this is binary data, not text")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _decode(data: bytes) -> str:
    head = data[:64]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head[1::2].count(0) > len(head) // 4 and 0 not in head[0::2]:
        encoding = "utf-16-le"
    elif head[0::2].count(0) > len(head) // 4 and 0 not in head[1::2]:
        encoding = "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every legacy code page; only comments and names can differ.
        return data.decode("cp1252", errors="replace")


class _BoundedLoader(yaml.SafeLoader):
    """Refuses a document that is huge once its aliases are written out, as a "YAML bomb" is."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._keys: list[str] = []  # Those that lead to the value being read.
        self._values = 0
        self._characters = 0  # Of the document so far, with its aliases written out.
        self._aliased_characters = 0
        self._sizes: dict[yaml.Node, int] = {}  # The characters of each finished value.

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        has_key = isinstance(index, yaml.ScalarNode)
        if has_key:
            self._keys.append(index.value)
        is_alias = self.check_event(yaml.AliasEvent)
        line = self.peek_event().start_mark.line + 1  # type: ignore[no-untyped-call]
        before = self._characters
        node = super().compose_node(parent, index)
        assert node is not None
        if is_alias:
            self._count_alias(node, line)
        else:
            self._count_value(node)
            self._sizes[node] = self._characters - before
        if has_key:
            self._keys.pop()
        return node

    def _count_alias(self, node: yaml.Node, line: int) -> None:
        if node not in self._sizes:
            raise self._refusal(line, "an alias refers to the value that holds it")
        self._characters += self._sizes[node]
        self._aliased_characters += self._sizes[node]
        if self._aliased_characters > _MAX_ALIASED_CHARACTERS:
            raise self._refusal(
                line, f"aliases repeat more than the limit of {_MAX_ALIASED_CHARACTERS} characters"
            )

    def _count_value(self, node: yaml.Node) -> None:
        line = node.start_mark.line + 1
        length = len(node.value) if isinstance(node, yaml.ScalarNode) else 0
        self._characters += length + 1
        self._values += 1
        if self._values > _MAX_YAML_VALUES:
            raise self._refusal(line, f"there are more than the limit of {_MAX_YAML_VALUES} values")
        if node.tag.endswith((":int", ":float")) and length > _MAX_NUMBER_CHARACTERS:
            raise self._refusal(line, f"a number has {length} characters")

    def _refusal(self, line: int, cause: str) -> InputError:
        key = ".".join(self._keys)[:80]
        return InputError(f"line {line}: {key}: {cause}" if key else f"line {line}: {cause}")


class _StrictLoader(_BoundedLoader):
    """Refuses a repeated key, of which PyYAML would silently keep the last."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise InputError(f"line {key.start_mark.line + 1}: '{key.value}' is repeated")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def parse_yaml(text: str) -> Any:
    try:
        return yaml.load(text.expandtabs(2), _StrictLoader)
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        hint = "; a tab counts as two spaces" if "\n\t" in text else ""
        raise InputError(f"line {line}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None
    except (LookupError, AttributeError, OverflowError):  # PyYAML does not check a value's tag.
        raise InputError("not valid YAML: a value does not fit its type") from None


def read_yaml(path: str | Path) -> Any:
    with error_context(path):
        return parse_yaml(read_text(path))


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"not valid JSON: {error}") from None


def format_yaml(content: Mapping[str, Any], *, version: int) -> str:
    """The text of a stored file, its format version first."""
    document = {"version": version, **content}
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=100)


def check_version(content: Any, newest: int) -> dict[str, Any]:
    """A stored file's content without its version, once that is known to be readable."""
    if not isinstance(content, Mapping):
        raise InputError("the file is empty" if content is None else "expected keys and values")
    rest = {key: value for key, value in content.items() if str(key).lower() != "version"}
    version = next((value for key, value in content.items() if key not in rest), 1)
    if str(version) not in map(str, range(1, newest + 1)):
        shown = str(version)[:40]
        raise InputError(f"format version {shown} is unknown; this release reads up to {newest}")
    return rest
