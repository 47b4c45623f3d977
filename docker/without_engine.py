"""Build the Dockerfile in a folder, and run commands in it, with no Docker engine or registry.

    without_engine.py build FOLDER
    without_engine.py run FOLDER COMMAND...

It needs root, debootstrap and unshare. `FROM debian:SUITE` becomes a minimal Debian from
debootstrap's mirror, or from DEBIAN_MIRROR. The other instructions are executed in a chroot; one
that is not known here is an error. A second build in a folder keeps its Debian, and executes them
again. Every mount is in a namespace that ends with its command, so the folder is safe to delete.
This tests the Dockerfile. It does not confine what runs as a container would.
"""

import argparse
import json
import os
import re
import shlex
import shutil
import ssl
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from string import Template

CONTEXT = Path(__file__).resolve().parent.parent
_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_UNSHARE = ["unshare", "--mount", "--ipc", "--pid", "--fork", "--kill-child"]
_HOST_SETTINGS = re.compile(r"(?i)(https?|no)_proxy|PIP_INDEX_URL|PIP_DEFAULT_TIMEOUT")

# The host's names and certificates are copied to a tmpfs, so the image keeps none of them.
_MOUNTS = """
mount -t proc proc proc
mount -t sysfs -o ro sysfs sys
mount -t tmpfs shm dev/shm
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
mount -t tmpfs -o mode=755 run run
for name in hosts resolv.conf; do
  cp /etc/$name run/$name && touch etc/$name && mount --bind run/$name etc/$name
done
cp "$0" run/certificates.pem
"$@"
"""


@dataclass
class Image:
    """What an engine would store beside the files."""

    base: str
    environment: dict[str, str] = field(default_factory=lambda: {"PATH": _PATH, "HOME": "/root"})
    user: str = "0:0"
    folder: str = "/"


def instructions(dockerfile: str) -> Iterator[tuple[str, str]]:
    text = re.sub(r"(?m)^\s*#.*\n", "", dockerfile).replace("\\\n", "")
    for line in filter(str.strip, text.splitlines()):
        keyword, rest = line.split(maxsplit=1)
        yield keyword, rest


def context_files(context: Path) -> list[Path]:
    """What .dockerignore lets through: the last line to match a file, or its folder, decides."""
    lines = (context / ".dockerignore").read_text().split()
    if lines[0] != "*":
        sys.exit("error: .dockerignore must begin with *, and then name what is copied")
    kept: set[Path] = set()
    for line in lines[1:]:
        found = set(context.glob(line.removeprefix("!")))
        matched = found.union(*(path.rglob("*") for path in found))
        kept = kept | matched if line.startswith("!") else kept - matched
    return sorted(path.relative_to(context) for path in kept if path.is_file())


def copy(context: Path, files: list[Path], sources: list[str], folder: Path) -> None:
    """As COPY does: a file goes into the folder, and so do a folder's contents."""
    for source in map(Path, sources):
        chosen = [path for path in files if path.is_relative_to(source)]
        if not chosen:
            sys.exit(f"error: {source} is missing, or .dockerignore leaves it out")
        for path in chosen:
            target = folder / (path.name if path == source else path.relative_to(source))
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(context / path, target)


def execute(root: Path, image: Image, command: list[str], extra: dict[str, str]) -> None:
    variables = [f"{name}={value}" for name, value in (extra | image.environment).items()]
    certificates = ssl.get_default_verify_paths().cafile or os.devnull
    mounted = [*_UNSHARE, "sh", "-ec", _MOUNTS, certificates]
    inside = ["chroot", f"--userspec={image.user}", "--groups=", ".", "/usr/bin/env", "-i"]
    subprocess.run(
        [*mounted, *inside, "-C", image.folder, *variables, *command], cwd=root, check=True
    )


def bootstrap(root: Path, base: str) -> None:
    suite = re.fullmatch(r"debian:([a-z]+)(-slim)?", base)
    if suite is None:
        sys.exit(f"error: {base} is no plain Debian")
    mirror = os.environ.get("DEBIAN_MIRROR", "").split()
    command = ["debootstrap", "--variant=minbase", suite[1], str(root), *mirror]
    subprocess.run([*_UNSHARE, "--mount-proc", *command], check=True)


def build(folder: Path) -> None:
    (_, base), *steps = instructions((CONTEXT / "Dockerfile").read_text())
    root, record, image = folder / "root", folder / "image.json", Image(base)
    if not record.exists():
        if folder.exists() and any(folder.iterdir()):
            sys.exit(f"error: {folder} holds no image, and is not empty")
        root.mkdir(parents=True)
        bootstrap(root, base)
    elif stored(folder).base != base:
        sys.exit(f"error: {folder} was not built on {base}; delete it")
    record.write_text(json.dumps(asdict(image)))
    network = {name: value for name, value in os.environ.items() if _HOST_SETTINGS.fullmatch(name)}
    network["PIP_CERT"] = "/run/certificates.pem"
    files = context_files(CONTEXT)
    for keyword, rest in steps:
        print(keyword, *rest.split(), flush=True)
        if keyword == "RUN":
            execute(root, image, ["/bin/sh", "-c", rest], network)
        elif keyword == "COPY" and re.fullmatch(r"[^-].* /\S*/", rest):
            *sources, target = rest.split()
            copy(CONTEXT, files, sources, root / target.lstrip("/"))
        elif keyword == "ENV":
            for pair in shlex.split(Template(rest).substitute(image.environment)):
                name, value = pair.split("=", 1)
                image.environment[name] = value
        elif keyword == "USER":
            image.user = rest
        elif keyword == "WORKDIR":
            image.folder = rest
        elif keyword not in ("EXPOSE", "CMD"):
            sys.exit(f"error: cannot execute {keyword} {rest}")
    record.write_text(json.dumps(asdict(image)))


def stored(folder: Path) -> Image:
    return Image(**json.loads((folder / "image.json").read_text()))


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("action", choices=["build", "run"])
    parser.add_argument("folder", type=lambda text: Path(text).resolve())
    parser.add_argument("command", nargs=argparse.REMAINDER)
    given = parser.parse_args()
    os.umask(0o022)
    try:
        if given.action == "build":
            build(given.folder)
        else:
            execute(given.folder / "root", stored(given.folder), given.command, {})
    except subprocess.CalledProcessError as error:
        sys.exit(error.returncode)
    except OSError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
