"""Legal Modelica in which rumoca takes a name for another, or loses a modifier, and says nothing. It is refused."""

import re
from collections import Counter
from collections.abc import Iterator

from cosim.export.frontend.library import Library
from cosim.export.frontend.outline import Definition, Outline
from cosim.export.refusals import Unsupported

Finding = tuple[str, int]
"""The construct, and where it lies in the file."""
_ATTRIBUTES = (b"start", b"fixed", b"min", b"max", b"nominal", b"unit", b"displayUnit", b"quantity", b"stateSelect")
_BUILT_IN = (
    rb"a?(?:sin|cos|tan)|(?:sin|cos|tan)h|atan2|exp|log|log10|sqrt|abs|sign|min|max|sum|product|div|mod|rem|ceil|floor|"
    rb"integer|smooth|sample|delay|edge|change|pre|size|fill|zeros|ones|identity|diagonal|linspace|transpose|cross|"
    rb"skew|cat|vector|matrix|scalar|homotopy|semiLinear"
)


def _names(value: bytes) -> set[bytes]:
    """Return the names that an expression looks up: the first part of each."""
    return set(re.findall(rb"(?<![\w.])[A-Za-z_]\w*", value))


def _modified_classes(own: Definition, outline: Outline) -> Iterator[Finding]:
    """As in `Holder h(Inner(k = 2))`: the modifier is dropped."""
    reached = [(m, m.path[:-1]) for m in own.inherited] + [(m, m.path[1:-1]) for m in own.applied]
    for modifier, holders in reached:
        for name in holders:
            for found in outline.named(name):
                if found.parent and (found.parent.kind != b"package" or name not in outline.component_names):
                    yield f"a modifier on the class `{name.decode()}`, rather than on a component", modifier.at


def _short_classes(own: Definition, outline: Outline) -> Iterator[Finding]:
    """In `model B = A(j = k)`, k is sought in A first, and else keeps the value of its declaration."""
    if not own.is_short or own.parent is None or own.kind in (b"function", b"type"):
        return
    mistaken = set(outline.components(own))
    if own.parent.kind != b"package":
        set_elsewhere = outline.set_by_instances | outline.set_by_classes
        around = outline.components(own.parent)
        mistaken |= {name for name, how in around.items() if b"constant" not in how or name in set_elsewhere}
    for modifier in own.inherited:
        for name in sorted(_names(modifier.value) & mistaken):
            yield f"`{name.decode()}` in a modifier of the short class `{own.name.decode()}`", modifier.at


def _constants_of_instances(own: Definition, outline: Outline) -> Iterator[Finding]:
    """A class inside a model sees that model's constants as declared, not as an instance modifies them."""
    outer, used = own.parent, _names(own.code) - set(own.components)
    while outer:
        if outer.kind != b"package":
            around = outline.components(outer)
            for name in sorted(used & set(around) & outline.set_by_instances):
                if b"constant" in around[name]:
                    yield f"the modified constant `{name.decode()}` in the inner class `{own.name.decode()}`", own.at
        outer = outer.parent


def _modified_twice(own: Definition, outline: Outline) -> Iterator[Finding]:
    """Of two modifiers of a package's constant the inner one wins. A function's are lost two steps from its body."""
    ancestors = [found for found in outline.ancestors(own) if found.kind == own.kind]
    if own.kind == b"package":
        earlier = {modifier.path for found in ancestors for modifier in found.inherited if modifier.value}
        for modifier in own.inherited:
            if modifier.value and modifier.path in earlier:
                yield f"a second modifier of the package constant `{modifier.path[0].decode()}`", modifier.at
    elif own.kind == b"function":
        derived = [found for found in ancestors if any(base.kind == b"function" for base in outline.ancestors(found))]
        if derived and any(found.inherited for found in (own, *derived)):
            yield f"modifiers on the function `{own.name.decode()}`, whose base is derived too", own.at


def _beside_a_variant(own: Definition, outline: Outline) -> Iterator[Finding]:
    """A package that leaves a constant as declared may get the value of a relative that modifies it."""
    if own.kind != b"package" or {b"replaceable", b"partial"} & set(own.prefixes) or own.name not in outline.in_use:
        return
    family = {own, *outline.ancestors(own)}
    left = set(outline.components(own)) - {modifier.path[0] for found in family for modifier in found.inherited}
    for other in outline.all if left else ():
        line = [other, *outline.ancestors(other)] if other.kind == b"package" else []
        if family.intersection(line) and (other.name in outline.in_use or b"replaceable" in other.prefixes):
            for setter, constant in ((found, modifier.path[0]) for found in line for modifier in found.inherited):
                if constant in left:
                    sides = f"`{setter.name.decode()}` modifies and `{own.name.decode()}` does not"
                    yield f"the package constant `{constant.decode()}`, which {sides}", own.at


def _default_beside_others(own: Definition, outline: Outline) -> Iterator[Finding]:
    """Through a replaceable package's default, a constant that follows from modified ones may mix up the relatives."""
    if own.kind != b"package" or own not in outline.defaults:
        return
    line = outline.ancestors(own)
    modified = {modifier.path[0] for found in line for modifier in found.inherited}
    values = [code.partition(b"=")[2] for found in line for name, code in found.uses if name not in found.bases]
    values += [modifier.value for found in line for modifier in found.inherited]
    if not any(_names(value) & modified for value in values):
        return
    others = outline.named_packages | {found.bases[0] for found in outline.defaults} - {own.bases[0]}
    for other in (found for name in sorted(others) for found in outline.named(name) if found.kind == b"package"):
        if b"replaceable" not in other.prefixes and {other, *outline.ancestors(other)}.intersection(line):
            yield (
                f"the default of `{own.name.decode()}`, with derived constants, beside `{other.name.decode()}`",
                own.at,
            )


def _hidden_names(own: Definition, outline: Outline) -> Iterator[Finding]:
    """A leading dot is ignored, and a built-in function wins over the user's own."""
    for use in re.finditer(rb"(?<![\w\])}.])\.([A-Za-z_]\w*)(?=\.)", own.code):
        nested = any(found.parent and found.parent.name for found in outline.named(use[1]))
        if nested or use[1] in outline.component_names:
            yield f"the global name `.{use[1].decode()}` beside a local one that is spelt the same", use.start()
    for use in re.finditer(rb"(?<![\w.])(%s)\s*\(" % _BUILT_IN, own.code):
        if any(found.kind == b"function" and not found.text.is_standard for found in outline.named(use[1])):
            yield f"a function of your own with the built-in name `{use[1].decode()}`", use.start()


def _records_as_a_whole(own: Definition, outline: Outline) -> Iterator[Finding]:
    """A value for a whole record loses against a modifier of one field, although that stands further inside."""
    by_field = {
        modifier.path[-2]
        for found in outline.all
        for modifier in (*found.applied, *found.inherited)
        if modifier.value and len(modifier.path) > 1 and modifier.path[-1] not in _ATTRIBUTES
    }
    for modifier in (*own.applied, *own.inherited):
        if modifier.value and modifier.path[-1] in by_field:
            yield (
                f"a value for the whole record `{modifier.path[-1].decode()}`, whose fields are modified too",
                modifier.at,
            )


def _types_of_variants(own: Definition, outline: Outline) -> Iterator[Finding]:
    """A type's start value or limit takes a package's constant from the wrong one of its variants."""
    if own.kind == b"type" and own.parent and own.parent.kind == b"package":
        varied = set(outline.components(own.parent)) & outline.set_by_classes
        for modifier in own.inherited:
            for name in sorted(_names(modifier.value) & varied):
                yield f"the modified package constant `{name.decode()}` in the type `{own.name.decode()}`", modifier.at


def _declarations_of_variants(own: Definition, outline: Outline) -> Iterator[Finding]:
    """In a package's record or model, a declaration takes the same constant for all variants of that package."""
    package = own.parent
    if not package or package.kind != b"package" or own.kind in (b"package", b"function", b"type"):
        return
    variants = [found for found in outline.all if found.kind == b"package" and package in outline.ancestors(found)]
    changes = Counter(name for found in variants for name in {modifier.path[0] for modifier in found.inherited})
    varied = {name for name, count in changes.items() if count > 1}
    constants = [(name, code) for _, code in package.uses for name in _names(code.partition(b"=")[0])]
    for _ in constants:
        varied |= {name for name, code in constants if name in package.components and _names(code) & varied}
    instances = [code for found in outline.all for kind, code in found.uses if kind == own.name]
    if own.kind == b"record" and all(re.match(rb"[^(]*=", code) for code in instances):
        return  # each gets its value as a whole
    for name in sorted({name for _, code in own.uses for name in _names(code)} & varied - set(own.components)):
        yield f"the package constant `{name.decode()}`, which differs between media, in `{own.name.decode()}`", own.at


def _redeclared_functions(own: Definition, outline: Outline) -> Iterator[Finding]:
    """Another function of the same package goes on calling the one that was replaced."""
    for use in re.finditer(
        rb"\bredeclare\s+(?:(?:replaceable|final)\s+)*function\s+(?:extends\s+)?(\w+)", own.text.code
    ):
        packages = {found.parent for found in outline.named(use[1]) if b"replaceable" in found.prefixes}
        inside = (found for found in outline.all if found in packages or found.parent in packages)
        calls = re.compile(rb"(?<![\w.])%s\s*\(" % use[1])
        if own.parent is None and any(found.kind != b"model" and calls.search(found.code) for found in inside):
            yield f"the redeclared function `{use[1].decode()}`, which its own package calls", use.start()


def _functions_redeclared_by_modifiers(own: Definition, outline: Outline) -> Iterator[Finding]:
    """As in `extends Base(redeclare function f = g)`: a call from outside the package still reaches the old one."""
    for use in re.finditer(rb"[(,]\s*redeclare\s+(?:(?:replaceable|final)\s+)*function\s+(\w+)", own.code):
        holders = [found.parent for found in outline.named(use[1]) if b"replaceable" in found.prefixes]
        in_package = any(holder and holder.kind == b"package" for holder in holders)
        if in_package and any(re.search(rb"\.%s\s*\(" % use[1], found.code) for found in outline.all):
            yield f"a modifier that redeclares the function `{use[1].decode()}` of a package", use.start()


def refuse_mistaken_names(library: Library) -> None:
    outline = Outline(library)
    checks = (
        _modified_classes,
        _short_classes,
        _constants_of_instances,
        _modified_twice,
        _beside_a_variant,
        _default_beside_others,
        _hidden_names,
        _records_as_a_whole,
        _types_of_variants,
        _declarations_of_variants,
        _redeclared_functions,
        _functions_redeclared_by_modifiers,
    )
    for own in (found for found in outline.all if not found.text.is_standard):
        for construct, at in (finding for check in checks for finding in check(own, outline)):
            raise Unsupported(construct, own.text.place(at))
