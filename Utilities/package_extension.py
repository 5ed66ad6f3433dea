"""Make the archive for the Extensions Manager's "Install from file", without a Slicer build tree.

The kernels are compiled for this operating system against Python's stable ABI. On macOS they are for x86-64, as Slicer is,
even on Apple's own processors.
"""

import argparse
import io
import os
import platform
import re
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NAME = "HierarchicalSeg"
SYSTEMS = {"linux": "linux", "darwin": "macosx", "win32": "win"}
OLDEST_SLICER = (5, 10)  # earlier ones have Python 3.9
_COMPILED = (".so", ".pyd")


def compiled_kernels(built: Path | None) -> dict[str, bytes]:
    if built:
        return {path.name: path.read_bytes() for path in built.iterdir() if path.suffix in _COMPILED}
    with tempfile.TemporaryDirectory() as folder:
        of_system: dict[str, str] = {}
        if sys.platform == "darwin":
            of_system["ARCHFLAGS"] = "-arch x86_64"
        subprocess.run(
            [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, str(ROOT)],
            check=True,
            env=os.environ | of_system,
        )
        with zipfile.ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
            return {Path(name).name: wheel.read(name) for name in wheel.namelist() if name.endswith(_COMPILED)}


def module_files(kernels: dict[str, bytes]) -> dict[str, bytes]:
    """By their paths within qt-scripted-modules."""
    files = {f"hierseg/kernels/{name}": content for name, content in kernels.items()}
    for folder, pattern in ((ROOT / NAME, "**/*.py"), (ROOT / "AtlasBuilder", "*.py"), (ROOT, "Resources/**/*")):
        files |= {
            path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.glob(pattern) if path.is_file()
        }
    return files | {f"Resources/Docs/{path.name}": path.read_bytes() for path in (ROOT / "Docs").iterdir()}


def description() -> bytes:
    values = dict(re.findall(r'set\(EXTENSION_(\w+) "(.*)"\)', (ROOT / "CMakeLists.txt").read_text()))
    lines = {
        "scm": "git",
        "scmurl": "NA",
        "scmrevision": "NA",
        **{k.lower(): v for k, v in values.items()},
        "enabled": "1",
    }
    return "".join(f"{key} {value}\n" for key, value in lines.items()).encode()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slicer", required=True, metavar="VERSION", help="such as 5.12")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DIR")
    parser.add_argument("--revision", help="Slicer's revision number, from Help > About; needed on macOS")
    parser.add_argument("--kernels", type=Path, metavar="DIR", help="take kernels that are already compiled from here")
    options = parser.parse_args()
    version = re.fullmatch(r"(\d+\.\d+)(\.\d+)?", options.slicer)
    if not version:
        parser.error("--slicer takes a version such as 5.12")
    if tuple(map(int, version[1].split("."))) < OLDEST_SLICER:
        parser.error("the extension needs Slicer {}.{} or later".format(*OLDEST_SLICER))
    if sys.platform == "darwin" and not options.revision:
        parser.error("on macOS, give --revision")
    kernels = compiled_kernels(options.kernels)
    if missing := {path.stem for path in (ROOT / NAME / "hierseg/kernels").glob("*.pyx")} - {
        name.split(".")[0] for name in kernels
    }:
        parser.error(f"the kernel {min(missing)} is not among the compiled ones")

    if sys.platform == "darwin":
        processor = "x86_64"
    else:
        processor = platform.machine().lower()
    top = f"{NAME}-Slicer-{version[1]}-{SYSTEMS[sys.platform]}-{processor}"
    base = top
    if sys.platform == "darwin":
        base += f"/Slicer.app/Contents/Extensions-{options.revision}/{NAME}"
    files = {
        f"lib/Slicer-{version[1]}/qt-scripted-modules/{name}": content
        for name, content in module_files(kernels).items()
    }
    files[f"share/Slicer-{version[1]}/{NAME}.s4ext"] = description()
    files[f"share/Slicer-{version[1]}/LICENSE.txt"] = (ROOT / "LICENSE.txt").read_bytes()
    options.output.mkdir(parents=True, exist_ok=True)
    partial = options.output / f"{top}.partial"
    with tarfile.open(partial, "w:gz", compresslevel=6) as archive:
        for name, content in sorted(files.items()):
            member = tarfile.TarInfo(f"{base}/{name}")
            member.size, member.mtime = len(content), int((ROOT / "CMakeLists.txt").stat().st_mtime)
            archive.addfile(member, io.BytesIO(content))
    print(partial.replace(options.output / f"{top}.tar.gz"))


if __name__ == "__main__":
    main()
