"""What a `.geo` script may hold where the system cannot confine gmsh.

Only the text then stands between the script and the user's files. So whatever could hide a command
from `geo_staging` is refused, though it is nearly always harmless.
"""

import re

from ...errors import InputError

_HIDING_PLACES = re.compile(
    # A name that is built from strings can be any command, option or field.
    r"\b(?:StringToName|S2N|SetName|Solver)\b|\bPlugin\b(?!\s*\(\s*Crack\s*\))"
    # These options name a file to write or a program to run.
    r"|\.\s*(?:\w+File|TextEditor|\w*Executable|CommandLine)\w*(?<!MshFileVersion)\b"
)
_COMMAND_IN_A_STRING = re.compile(r"\b(?:EndIf|ElseIf|Else|EndFor|Return)\b")
"""gmsh skips to these words even within a string, and then runs the rest of the string."""
_LONGEST_STRING = 1000
"""gmsh ends a string at 1,023 bytes, and runs the rest of it."""


def vet(code: str, strings: list[str]) -> None:
    """`code` is without comments, and its `strings` have been emptied."""
    if found := _HIDING_PLACES.search(code):
        raise unconfined(found[0])
    for string in strings:
        if _COMMAND_IN_A_STRING.search(string) or len(string.encode()) > _LONGEST_STRING:
            raise unconfined(f"the string {string[:40]}")


def unconfined(what: str) -> InputError:
    return InputError(
        f"{what} is allowed only where gmsh can be kept from your files, which needs Linux with "
        "Landlock. If you trust the script, mesh it with gmsh yourself and name the .msh file"
    )
