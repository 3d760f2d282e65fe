import sys
import zipfile
from pathlib import Path

import pytest

import cosim
from cosim import limits, shipped
from cosim.fmi import archive
from cosim.fmi.compiler import compile_library
from cosim.fmi.platforms import binary_folders
from cosim.fmi.zipped import Zipped
from tests import mixed_fmu

EVAPORATOR = shipped.fmus()["Evaporator"]


def run(path):
    return cosim.run({"step": 0.1, "duration": 1, "slaves": {"plant": {"fmu": str(path)}}})


@pytest.mark.slow
def test_sources_are_compiled_once(monkeypatch):
    path = mixed_fmu.repacked(EVAPORATOR, "s.fmu", lambda name, data: None if name.startswith("binaries") else data)
    assert run(path).frame.iloc[-1].tolist() == pytest.approx(run(EVAPORATOR).frame.iloc[-1].tolist(), rel=1e-9)
    monkeypatch.setattr(archive, "compile_sources", None)
    assert run(path).succeeded


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda name, data: data if "win32" in name or name.endswith(".xml") else None, "no binary for this platform"),
        (lambda name, data: data.replace(b'fmiVersion="2.0"', b'fmiVersion="1.0"'), "FMI 1.0"),
        (lambda name, data: None if name.endswith(".xml") else data, "no modelDescription.xml"),
        (lambda name, data: data[:500] if name.endswith(".xml") else data, "model description that cannot be read"),
        (lambda name, data: data.replace(b'modelIdentifier="', b'modelIdentifier="../'), "no C name"),
        (lambda name, data: b"junk" if name.startswith("binaries") else data, "cannot be loaded"),
        (
            lambda name, data: None if name.startswith("binaries") else b"junk" if name.endswith(".c") else data,
            "do not compile",
        ),
    ],
)
def test_an_unusable_fmu_is_explained(change, said):
    here = Path.cwd()
    with pytest.raises(cosim.InputError, match=f"slaves.plant.fmu: bad.fmu.*{said}"):
        run(mixed_fmu.repacked(EVAPORATOR, "bad.fmu", change))
    assert Path.cwd() == here


@pytest.mark.skipif(sys.platform != "linux", reason="links an ELF library")
def test_a_missing_shared_library_is_named():
    Path("vendor.c").write_text('__attribute__((visibility("default"))) int from_another_library(void) { return 1; }')
    compile_library(Path(), ["vendor.c"], Path("libvendor.so"), options=["-Wl,-soname,libvendor.so"])
    with zipfile.ZipFile(mixed_fmu.build("needy.fmu", 2, "#define NEEDS_LIBRARY\n"), "a") as fmu:
        fmu.extractall()
        compile_library(Path(), ["sources/mixed.c", "libvendor.so"], Path("m.so"))
        fmu.write("m.so", f"binaries/{binary_folders(2)[-1]}/Mixed.so")
    Path("libvendor.so").unlink()
    with pytest.raises(cosim.InputError, match=r"libvendor\.so.*install it"):
        run("needy.fmu")


@pytest.mark.parametrize("entry", ["../escaped", "/tmp/escaped", "..\\escaped", "C:/escaped"])
def test_an_archive_cannot_write_outside_its_folder(entry):
    with zipfile.ZipFile(mixed_fmu.repacked(EVAPORATOR, "bad.fmu", lambda name, data: data), "a") as fmu:
        fmu.writestr(zipfile.ZipInfo(entry), "x")
    with pytest.raises(cosim.InputError, match="leads out of its folder"):
        run("bad.fmu")


def test_the_unpacked_size_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "FMU_BYTES", 10_000)
    with pytest.raises(cosim.InputError, match="unpacks to more than"):
        run(EVAPORATOR)


def test_a_file_that_is_no_archive():
    Path("bad.fmu").write_text("version https://git-lfs.github.com/spec/v1")
    with pytest.raises(cosim.InputError, match="zip archive"):
        run("bad.fmu")


def test_backslashes_and_dots_in_an_archive_are_read_as_paths():
    with zipfile.ZipFile("odd.zip", "w") as odd:
        for name in ("./", "empty\\", "deep\\er\\a.txt", "./b.txt"):
            odd.writestr(zipfile.ZipInfo(name), "" if name[-1] in "/\\" else "x")
    zipped = Zipped(Path("odd.zip"))
    zipped.extract(Path("out"))
    assert list(zipped.entries) == ["deep/er/a.txt", "b.txt"] and Path("out/empty").is_dir()
    assert [Path("out", name).read_bytes() for name in zipped.entries] == [zipped.read("deep/er/a.txt"), b"x"]
