"""What it takes to build other people's C, once for glibc's threads and once for greenfork's."""

import hashlib
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

ROOT: Path = Path(__file__).resolve().parent.parent
TARGET: Path = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
CPUS: list[int] = sorted(os.sched_getaffinity(0))


@dataclass(frozen=True)
class Threads:
    """An implementation of POSIX threads, as a build sees it."""

    name: str
    cflags: str = ""
    ldflags: str = ""
    symbols: frozenset[str] = frozenset()
    # Changes when what was built with it must be built again.
    interface: str = ""

    def stamp(self, recipe: str) -> str:
        parts: list[str] = [self.cflags, self.ldflags, self.interface, recipe]
        parts += [os.environ.get(compiler, "") for compiler in ("CC", "CXX")]
        return hashlib.sha256(repr(parts).encode()).hexdigest()


GLIBC: Threads = Threads("glibc")


def output(*command: str | Path) -> str:
    """Returns what the command prints, or ends the script with its errors."""
    try:
        done = subprocess.run(command, capture_output=True, text=True)
    except FileNotFoundError:
        sys.exit(f"needs {command[0]}")
    if done.returncode != 0:
        sys.exit(f"{done.stderr}failed: {' '.join(map(str, command))}")
    return done.stdout


def fetch(package: str, release: str = "bookworm") -> Path:
    """The release is fixed, so that each recipe meets the version that it was written for."""
    return Path(output(ROOT / "scripts/fetch-source", package, release).strip())


def dynamic_symbols(file: Path, which: str) -> frozenset[str]:
    lines: list[str] = output("nm", "--dynamic", which, file).splitlines()
    return frozenset(line.split()[-1] for line in lines)


def install_greenfork(prefix: Path) -> Threads:
    """Programs link the shared library, so only new headers or symbols make them out of date."""
    output("env", "--unset=DESTDIR", ROOT / "runtime/capi/install.sh", prefix)
    symbols: frozenset[str] = dynamic_symbols(prefix / "lib/libgreenfork.so", "--defined-only")
    headers: list[str] = [path.read_text() for path in sorted(prefix.glob("include/**/*.h"))]
    return Threads(
        "greenfork",
        f"-I{prefix}/include -include greenfork/pthread.h",
        # Makefiles put LDFLAGS before the objects, where some linkers would drop the library.
        f"-L{prefix}/lib -Wl,-rpath,{prefix}/lib -Wl,--no-as-needed -lgreenfork",
        symbols,
        repr([sorted(symbols), headers]),
    )


def is_fresh(directory: Path, stamp: str) -> bool:
    return (directory / ".stamp").is_file() and (directory / ".stamp").read_text() == stamp


def mark_fresh(directory: Path, stamp: str) -> None:
    (directory / ".stamp").write_text(stamp)


def run_environment() -> dict[str, str]:
    environment: dict[str, str] = {**os.environ, "LC_ALL": "C", "GREENFORK_EXPLAIN": "1"}
    # It could lead to another build of the library.
    environment.pop("LD_LIBRARY_PATH", None)
    return environment


def kinds_of_threads(errors: str) -> set[str]:
    """Of `green` and `kernel`, those that the library said it chose."""
    return set(re.findall(r"greenfork: (green|kernel) threads", errors))
