"""Digests in place of long lists of amplitudes, since every checkpoint records the job."""

import hashlib
import json
import re
from typing import Any

_LONGEST = 100
_DIGEST = re.compile(r"(\d+) values with the checksum \w+")


def abridged(job: Any, stored: Any = None, key: object = None) -> Any:
    """The job with digests for its long amplitudes. Against a `stored` job, they cover the lists
    that were abridged there, as far as those went: a path may have grown since."""
    if key == "amplitude" and isinstance(job, list):
        if stored is None:
            return _digest(job) if len(job) > _LONGEST else job
        found = _DIGEST.fullmatch(str(stored))
        return _digest(job[: int(found[1])]) if found else job
    if isinstance(job, dict):
        old = stored if isinstance(stored, dict) else {}
        return {name: abridged(value, old.get(name), name) for name, value in job.items()}
    if isinstance(job, list):
        old = dict(enumerate(stored)) if isinstance(stored, list) else {}
        return [abridged(value, old.get(index)) for index, value in enumerate(job)]
    return job


def _digest(values: list[float]) -> str:
    checksum = hashlib.sha256(json.dumps(values).encode()).hexdigest()[:12]
    return f"{len(values)} values with the checksum {checksum}"
