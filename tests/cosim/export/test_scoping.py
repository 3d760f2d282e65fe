"""Models whose names are easy to look up in the wrong place: each is right, or refused with its line."""

import random

import pytest

import cosim
from tests.cosim.export.test_semantics import exported, run

PART = "model A parameter Real k = 2, j = 3; Real z = j; end A;"
HOLDER = "model H model B Real x = 2; end B; B b; end H;"
BASE = (
    "package P constant Real a = 1, b = 2, d = a + 3*b;"
    "function f input Real u; output Real v; algorithm v := (a + 7*b)*u; end f; end P;"
)
SCALE = "function f input Real u, k = 1; output Real v; algorithm v := k*u; end f;"
PIPE = "model Pipe replaceable package Medium = P; Real z = Medium.d + 100*Medium.f(time); end Pipe;"


def value_of(body):
    return run(exported(body), duration=1).frame["p.y"].iloc[-1]


@pytest.mark.parametrize(
    ("body", "said"),
    [
        (f"{PART} parameter Real k = 5;\nmodel B = A(j = k); B b;", "`k` in a modifier of the short class `B`"),
        (f"{PART} parameter Real q = 5;\nmodel B = A(j = q); B b;", "`q` in a modifier of the short class `B`"),
        (f"{HOLDER}\nH h(B(x = 4));", "modifier on the class `B`"),
        (f"{HOLDER}\nextends H(B.x = 4);", "modifier on the class `B`"),
        (f"{BASE} package Q = P(a = 5);\npackage R extends Q(a = 7); end R; Real y = R.a;", "second modifier .* `a`"),
        (f"\n{BASE} package Q = P(a = 5); Real y = Q.a + P.a;", "`a`, which `Q` modifies and `P` does not"),
        (f"{SCALE} function g = f(k = 3);\nfunction h = g; Real y = h(time);", "function `h`"),
        ("model A constant Real c = 1;\nmodel N Real z = c; end N; N n; end A; A a(c = 2);", "constant `c`"),
        ("package M constant Real c = 1; end M; constant Real c = 2;\nReal y = .M.c;", "global name `.M`"),
        ("function sin input Real u; output Real v = 7; end sin;\nReal y = sin(time);", "built-in name `sin`"),
        (
            f"{BASE} package Q = P(b = 9); model B\nreplaceable package Me = Q; Real z = Me.d; end B;"
            "B b; Real y = Q.f(time);",
            "the default of `Me`",
        ),
    ],
)
def test_what_the_front_end_would_mistake_is_refused(body, said):
    with pytest.raises(cosim.InputError, match=f"M.mo, line 2: .*{said}"):
        value_of(body)


@pytest.mark.slow
def test_two_media_and_modified_short_classes_are_right():
    body = (
        f"{BASE} {PIPE} {PART} {SCALE} package Q extends P(a = 5); end Q; package R = P(a = 8);"
        "parameter Real q = 4; function g = f(k = q); model B = A(j = 7); B b;"
        "Pipe one(redeclare package Medium = Q), two(redeclare package Medium = R);"
        "output Real y = one.z - 2*two.z + g(time)*b.z;"
    )
    assert value_of(body) == pytest.approx(1911 - 2 * 2214 + 28)


def family_of_media(draw):
    """Return a model that uses random variants of one package in random ways, and its value."""
    body, constants = f"{BASE} {PIPE}", {"P": {"a": 1, "b": 2}}
    for name in "QR":
        base, changed = draw.choice(["P", *constants]), {key: draw.randint(3, 99) for key in draw.choice(["a", "ab"])}
        constants[name] = constants[base] | changed
        modified = base + "(" + ", ".join(f"{key} = {number}" for key, number in changed.items()) + ")"
        body += draw.choice([f"package {name} = {modified};", f"package {name} extends {modified}; end {name};"])
    total = 0
    for i in (1, 2):
        name = draw.choice("PQQRR")
        body += draw.choice(
            [
                f"Pipe p{i}(redeclare package Medium = {name}); Real z{i} = p{i}.z;",
                f"model E{i} extends Pipe(redeclare package Medium = {name}); end E{i}; E{i} e{i}; Real z{i} = e{i}.z;",
                f"Real z{i} = {name}.d + 100*{name}.f(time);",
            ]
        )
        total += i * (101 * constants[name]["a"] + 703 * constants[name]["b"])
    return body + "output Real y = z1 + 2*z2;", total


@pytest.mark.slow
def test_random_families_of_packages_are_right_or_refused():
    right = 0
    for seed in range(12):
        body, total = family_of_media(random.Random(seed))
        try:
            assert value_of(body) == pytest.approx(total), body
            right += 1
        except cosim.InputError as error:
            assert "does not support" in str(error)
    assert right >= 2
