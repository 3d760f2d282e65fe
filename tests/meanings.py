"""Draws small models whose meaning rests on modifiers, redeclarations, records and start values.

    python -m tests.meanings [COUNT] [SEED]

Each is exported with pip alone, and compared with OpenModelica's own simulation of it.
"""

import logging
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

import cosim
from cosim.export.openmodelica import session


def modifiers(draw, n):
    def one(path, value):
        cut = draw.randrange(1, len(path) + 1)
        return (
            f"{'.'.join(path)} = {value}" if cut == len(path) else f"{'.'.join(path[:cut])}({one(path[cut:], value)})"
        )

    text = f"""model Part parameter Real k = {n()}, j = {draw.choice([n(), "2*k"])};
      Real x(start={n()}, fixed=true); equation der(x) = k - j; end Part;
    model Box parameter Real k = {n()}; Part p{draw.choice(["", f"(k={n()})", "(j=k)"])}, q; end Box;
    model Crate extends Box{draw.choice(["", f"({one(['q', 'k'], n())})", f"(k={n()})"])}; end Crate;"""
    paths = draw.sample([["p", "k"], ["q", "j"], ["p", "x", "start"], ["k"]], 2)
    given = ", ".join(one(path, draw.choice([n(), "top"])) for path in paths)
    return f"{text} parameter Real top = {n()}; Crate c({given}); output Real y = c.p.x + 10*c.q.x;"


def records(draw, n):
    inner = draw.choice(["", f"(k={n()})", f" = Data(k={n()}, j={n()})"])
    outer = draw.choice(
        ["", f"(d = Data(k={n()}))", "(d = mine)", *[f"(d(j={n()}))", f"(d.k={n()})"] * (" = " not in inner)]
    )
    return f"""record Data parameter Real k = {n()}; parameter Real j = {n()}; end Data;
    model Wall parameter Data d{inner}; Real z = d.k + 10*d.j*time; end Wall;
    parameter Data mine(j={n()}); Wall w{outer}; output Real y = w.z;"""


def media(draw, n):
    start = draw.choice(["Medium.Density d(fixed=true)", "Real d(start=Medium.rho, fixed=true)"])
    replaced = draw.choice(["", ", redeclare function cp = other"])
    second = draw.choice(["Water", "Air"])
    return f"""partial package Base constant Real rho; {"type Density = Real(start=rho);" * ("Density" in start)}
      replaceable function cp input Real T; output Real c; algorithm c := {n()}; end cp;
      function h input Real T; output Real e; algorithm e := {draw.choice(["cp(T)", "rho"])}*T; end h; end Base;
    function other input Real T; output Real c; algorithm c := {n()}*T; end other;
    package Water extends Base(rho={n()}{replaced}); end Water; package Air extends Base(rho={n()}); end Air;
    model Volume replaceable package Medium = Base; {start};
      equation der(d) = Medium.{draw.choice(["h", "cp"])}(time); end Volume;
    Volume a(redeclare package Medium = Water), b(redeclare package Medium = {second});
    output Real y = a.d + 10*b.d;"""


def components(draw, n):
    inner, outer = (draw.choice(["", f"(k={n()})"]) for _ in range(2))
    return f"""model A parameter Real k = {n()}; Real z = k*time; end A;
    model B parameter Real k = {n()}; Real z = 10*k; end B;
    model Holder replaceable A part{inner}; end Holder;
    Holder h({draw.choice([f"redeclare B part{outer}", f"part.k = {n()}"])}); output Real y = h.part.z;"""


def starts(draw, n):
    sign = draw.choice(["", "-"])
    return draw.choice(
        [
            f"Real v; output Real y(start={draw.choice(['', '-'])}{n()}) = {sign}v; equation v^2 = {n()} + time;",
            f"Real m; output Real y(start={n()}{draw.choice(['', ', fixed=true'])}); equation m = {n()}*y; der(m) = 1;",
            f"Real x; output Real y(start={n()}); equation y = {sign}x; der(x) = -x;",
        ]
    )


def drawn(count, seed):
    draw = random.Random(seed)
    kinds = [modifiers, records, media, components, starts]
    bodies = [kinds[i % len(kinds)](draw, lambda: draw.randint(2, 99)) for i in range(count)]
    return {f"M{i}": f"model M{i} {body} end M{i};" for i, body in enumerate(bodies)}


def by_openmodelica(models, folder):
    """Return each model's y at t = 1, from one simulation of them all."""
    together = "model All " + "".join(f"{name} m{name};" for name in models) + " end All;"
    (folder / "All.mo").write_text("\n".join([*models.values(), together]))
    run = 'simulate(All, tolerance=1e-9, outputFormat="csv", cflags="-O0")'
    messages = session.run(['loadFile("All.mo")', run], folder, "simulating")
    assert (folder / "All_res.csv").exists(), messages
    names, *_, last = (line.split(",") for line in (folder / "All_res.csv").read_text().splitlines())
    return {name: float(last[names.index(f'"m{name}.y"')]) for name in models}


def verdicts(count, seed, frontend="rumoca"):
    """Yield each model's text with "right", "refused" or "wrong"."""
    models = drawn(count, seed)
    with tempfile.TemporaryDirectory() as scratch:
        expected = by_openmodelica(models, Path(scratch))
        for name, text in models.items():
            (file := Path(scratch, name, f"{name}.mo")).parent.mkdir()
            file.write_text(text)
            try:
                fmu = cosim.export_fmu(file, file.parent, frontend=frontend, all_platforms=False)
                y = cosim.run({"step": 0.5, "duration": 1, "slaves": {"m": {"fmu": fmu}}}).frame["m.y"].iloc[-1]
            except cosim.InputError:
                yield text, "refused"
            else:
                yield text, "right" if abs(y - expected[name]) < 1e-5 * (1 + abs(y)) else "wrong"


if __name__ == "__main__":
    logging.getLogger("cosim").setLevel(logging.ERROR)
    found = list(verdicts(*map(int, [*sys.argv[1:], 200, 1][:1] + [*sys.argv[2:], 1][:1])))
    print(
        *(text for text, verdict in found if verdict == "wrong"), Counter(verdict for _, verdict in found), sep="\n\n"
    )
