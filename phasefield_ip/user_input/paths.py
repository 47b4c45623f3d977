"""Finding a file whose path was written for Windows, or on another machine."""

from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

from ..errors import InputError
from .text import folded


class FileFinder:
    """For the paths of one case or deck. `notices` name the files taken from another folder."""

    def __init__(self) -> None:
        self.notices: list[str] = []
        self._stand_ins: dict[Path, str] = {}

    def find(self, written: str, folders: Sequence[Path]) -> Path | None:
        """The file in the first folder that has it, in any letter case.

        Of a full path that leads nowhere, the end is looked for: it may have been copied along.
        """
        path = written.strip().replace("\\", "/")
        try:
            for folder in folders:
                if found := _in_any_case(folder, Path(path).parts):
                    return _only(written, found)
            return self._stand_in(path, folders) if PureWindowsPath(path).anchor else None
        except OSError as error:
            raise InputError(f"file {written} cannot be looked for: {error.strerror}") from None

    def _stand_in(self, path: str, folders: Sequence[Path]) -> Path | None:
        parts = PureWindowsPath(path).parts
        tails = [parts[start:] for start in range(1, len(parts))]
        found = [file for tail in tails for place in folders for file in _in_any_case(place, tail)]
        if not found:
            return None
        # The path may as well mean a folder beside this one.
        above = folders[0].resolve().parent
        rivals = [file for tail in tails[:-1] if (file := above.joinpath(*tail)).is_file()]
        file = _only(path, found + rivals)
        if folded(other := self._stand_ins.setdefault(file, path)) != folded(path):
            raise InputError(
                f"neither {other} nor {path} is on this machine, and {file} could be either; "
                "give the paths that they have here"
            )
        self.notices.append(f"{path} is not on this machine, so its copy {file} is read")
        return file


def _only(written: str, files: list[Path]) -> Path:
    if len(files) > 1 and len({file.read_bytes() for file in files}) > 1:
        listed = " or ".join(dict.fromkeys(map(str, files)))
        raise InputError(f"the file {written} could be {listed}, which differ; give its exact path")
    return files[0]


def _in_any_case(folder: Path, parts: tuple[str, ...]) -> list[Path]:
    found = [folder]
    for part in parts:
        exact = [place / part for place in found if (place / part).exists()]
        listed = (entry for place in found if place.is_dir() for entry in place.iterdir())
        found = exact or sorted(entry for entry in listed if folded(entry.name) == folded(part))
    return [path for path in found if path.is_file()]
