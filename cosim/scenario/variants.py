"""Takes a scenario with many variants apart, so that making one of them costs no time for the others."""

from collections import defaultdict
from dataclasses import replace

from cosim.errors import Key
from cosim.scenario.document import Document, Origin, variants_in


class Variants:
    def __init__(self, document: Document) -> None:
        listed = document.data.get("variants")
        self._document, self._listed = document, listed if isinstance(listed, dict) else {}
        self._origins: dict[Key, dict[Key, Origin]] = defaultdict(dict)
        """By variant, and under () those of the scenario itself."""
        for key, origin in document.origins.items():
            self._origins[key[1:2] if key[:1] == ("variants",) else ()][key] = origin
        self._names = document.names_in_variants()

    def only(self, name: str) -> Document:
        """Return the scenario with only the variants that `name` applies. It still has to be applied."""
        parts = variants_in(name, self._listed) if name else []
        if not self._listed or any(part not in self._listed for part in parts):
            return self._document
        origins = self._origins[()] | {key: x for part in parts for key, x in self._origins[part,].items()}
        data = self._document.data | {"variants": {part: self._listed[part] for part in parts}}
        return replace(self._document, data=data, origins=origins, in_other_variants=self._names)
