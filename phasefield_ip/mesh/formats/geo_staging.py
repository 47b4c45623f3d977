"""A copy of a `.geo` script that neither ends gmsh, runs a program nor writes among users' files.

The copy lets ordinary scripts work within gmsh's confinement, and tells others why they cannot.
gmsh looks for files beside the script that names them. So the copies stand in a mirror of the
user's folders, in which everything else is a link to the original.

Where the system cannot confine gmsh, only the text stands between a script and the user's files.
Whatever could hide a command is then refused, though it is nearly always harmless.
"""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ...errors import InputError
from ...user_input.text import decode
from .gmsh_child.meshing import EXIT_MARK, STRING

_OPERAND = rf"""(?:{STRING}|[^;"'])*?"""
_STRING_OR_COMMENT = re.compile(rf"({STRING})|//[^\n]*|/\*.*?\*/", re.DOTALL)
_RUNS = ("SystemCall", "NonBlockingSystemCall", "System", "OnelabRun")
_READS = ("Include", "Merge", "MergeWithBoundingBox")
_WORDS = "|".join((*_RUNS, *_READS, "Print", "Save", "CreateDir"))
# gmsh takes a word for a command only if text follows it. Else it is the user's own variable.
_TEXT = r"""(?=\s*["'A-Za-z_])"""
_STRING_OR_COMMAND = re.compile(
    rf"{STRING}|(?<![A-Za-z_])(?P<command>Field\s*\[[^;]*\]\s*=\s*ExternalProcess\b"
    rf"|\b(?:Exit\b(?!\s*[.=])|OnelabRun\b|Save\s+\w*View\s*\[[^;\]]*\]|(?:{_WORDS})\b{_TEXT}"
    rf"|Printf\s*\({_OPERAND}\)\s*>>?{_TEXT}))(?P<operand>{_OPERAND});"
)
_DATA_SUFFIXES = {".brep", ".step", ".stp", ".iges", ".igs", ".stl", ".unv"}
_DATA_SUFFIXES |= {suffix.upper() for suffix in _DATA_SUFFIXES - {".brep"}}
"""The files that gmsh never runs. It does run one whose suffix and first line it does not know."""
_RUNS_A_PROGRAM = "the script runs another program"
_HIDING_PLACES = re.compile(
    # A name that is built from strings can be any command, option or field.
    r"\b(?:StringToName|S2N|SetName|Solver)\b|\bPlugin\b(?!\s*\(\s*Crack\s*\))"
    # These options name a file to write or a program to run.
    r"|\.\s*(?:\w+File|TextEditor|\w*Executable|CommandLine)\w*(?<!MshFileVersion)\b"
)
_COMMAND_IN_A_STRING = re.compile(r"\b(?:EndIf|ElseIf|Else|EndFor|Return)\b")
"""The words that gmsh skips to even within a string, of which it then runs the rest."""
_LONGEST_STRING = 1000
"""The most bytes in a safe string. gmsh ends one at 1,023, and runs the rest of it."""


class Staging:
    """`written` is the folder for what the script saves. `rewrite` changes its code once safe."""

    def __init__(
        self, mirror: Path, written: Path, confined: bool, rewrite: Callable[[str], str] = str
    ) -> None:
        written.mkdir(parents=True)
        self._mirror, self.written = mirror, written
        self._confined, self._rewrite = confined, rewrite
        self.texts: dict[Path, str] = {}

    def stage(self, script: Path) -> Path:
        """The file for gmsh to run."""
        script = _absolute(script)
        self._prepare(script)
        self._prepare_options_of(script)
        for path, text in self.texts.items():
            self._mirrored(path.parent).mkdir(parents=True, exist_ok=True)
            self._mirrored(path).write_text(text, encoding="utf-8")
        climbs = any(".." in text for text in self.texts.values())
        top = script.anchor if climbs else os.path.commonpath([p.parent for p in self.texts])
        for folder in {f for path in self.texts for f in path.parents if f.is_relative_to(top)}:
            with suppress(PermissionError):
                for entry in folder.iterdir():
                    with suppress(FileExistsError):
                        self._mirrored(entry).symlink_to(entry)
        return self._mirrored(script)

    def explained(self, message: str) -> str:
        """An error in the user's terms."""
        message = message.replace(str(self._mirror), "")
        # gmsh finds no shell when it may not run one.
        if _RUNS_A_PROGRAM in message or "/bin/sh" in message:
            command = message.partition(_RUNS_A_PROGRAM)[2] or " (SystemCall)"
            return (
                f"{_RUNS_A_PROGRAM}{command}, which a case may not do. Remove that command; or, if "
                "you trust the script, mesh it with gmsh yourself and name the .msh file"
            )
        return message

    def _mirrored(self, path: Path) -> Path:
        return self._mirror / path.relative_to(path.anchor)

    def _prepare(self, script: Path) -> None:
        if script in self.texts:
            return
        text = decode(script.read_bytes())
        self.texts[script] = ""
        # Comments leave their line ends, so that gmsh's messages name the right line.
        code = _STRING_OR_COMMENT.sub(lambda m: m[1] or " " + "\n" * m[0].count("\n"), text)
        if not self._confined:
            _vet(code)
        code = _STRING_OR_COMMAND.sub(lambda m: self._safe(m, script), code)
        # gmsh silently skips a last line that has no line end.
        self.texts[script] = self._rewrite(code) + "\n"

    def _prepare_options_of(self, path: Path) -> None:
        """gmsh runs `NAME.opt` after it has merged `NAME`."""
        if (options := path.with_name(f"{path.name}.opt")).is_file():
            self._prepare(options)
            self._prepare_options_of(options)

    def _safe(self, statement: re.Match[str], script: Path) -> str:
        command, operand = statement["command"], (statement["operand"] or "").strip()
        if command is None:
            return statement[0]
        if command in _RUNS or command.startswith("Field"):
            line = statement.string.count("\n", 0, statement.start()) + 1
            name = re.sub(r"[^\w. -]", "_", script.name)
            word = command if command in _RUNS else "ExternalProcess"
            return _error(f'"{_RUNS_A_PROGRAM} ({word} in {name}, line {line})"')
        if command == "Exit":
            # BoundingBox brings the model up to date, as the end of the file would.
            return "BoundingBox; " + _error(f'"{EXIT_MARK} %g", {operand or 0}')
        if command == "CreateDir":
            return "\n" * operand.count("\n")
        # In a statement of its own, the operand cannot reach out of the brackets that follow.
        naming = f"staged_name = Str({operand}); "
        redirected = f'StrCat("{self.written}/", StrRelative(staged_name))'
        if command not in _READS:
            return f"{naming}Mesh.PartitionSplitMeshFiles = 0; {command} {redirected};"
        refusal = _error(f'"{_unconfined("reading a file that the script wrote")}"')
        return (
            f"{naming}If (FileExists({redirected})) "
            f"{f'{command} {redirected};' if self._confined else refusal} "
            f"Else {command} {self._source(command, operand, script.parent)}; EndIf "
        )

    def _source(self, command: str, operand: str, folder: Path) -> str:
        """Prepare the scripts that the operand may name, and return what to read in its place."""
        if re.fullmatch(STRING, operand):
            path = _absolute(folder / operand[1:-1])
            if not self._confined and re.search("[\"']", str(path)):
                raise _unconfined("a path with a quotation mark")
            self._prepare_options_of(path)
            if path.is_file() and (command == "Include" or self._may_be_script(path)):
                self._prepare(path)
            elif path.with_name(f"{path.name}.opt") not in self.texts:
                return f'"{path}"'
            return f'"{self._mirrored(path)}"'
        if not self._confined:
            raise _unconfined(f"{command} with a computed name")
        # Only gmsh can work out a computed name, so take every script that it is likely to be.
        places = [folder / part[1:-1].lstrip("/") for part in re.findall(STRING, operand)]
        for place in {folder, *places, *(place.parent for place in places)}:
            for path in place.glob("*.geo"):
                with suppress(InputError, OSError):
                    self._prepare(_absolute(path))
        return "StrCat(staged_name)"

    def _may_be_script(self, path: Path) -> bool:
        if path.suffix.lower() == ".geo":
            return True
        if path.suffix in _DATA_SUFFIXES:
            return False
        data = path.read_bytes()
        if data.startswith(b"$MeshFormat") and path.suffix == ".msh":
            return False
        if not self._confined:
            raise _unconfined(f"merging {path.name}")
        command = re.search(rf"\b(?:{_WORDS}|Exit|Printf)\b".encode(), data)
        return bool(command) and b"\0" not in data


def _vet(code: str) -> None:
    """Refuses code, without comments, that could hide a command."""
    if found := _HIDING_PLACES.search(re.sub(STRING, '""', code)):
        raise _unconfined(found[0])
    for string in re.findall(STRING, code):
        if _COMMAND_IN_A_STRING.search(string) or len(string.encode()) > _LONGEST_STRING:
            raise _unconfined(f"the string {string[:40]}")


def _unconfined(what: str) -> InputError:
    return InputError(
        f"{what} is allowed only where gmsh can be kept from your files, which needs Linux with "
        "Landlock. If you trust the script, mesh it with gmsh yourself and name the .msh file"
    )


def _error(arguments: str) -> str:
    """It ends the script, even one that has told gmsh to carry on after errors."""
    return f"General.AbortOnError = 2; Error({arguments});"


def _absolute(path: Path) -> Path:
    """A script that is a link finds its files beside the link, so only the folder is resolved."""
    return Path(os.path.realpath(path.parent), path.name)
