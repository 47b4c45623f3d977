"""What a run writes."""

from dataclasses import dataclass

from ..validation import count, flag, settle


@dataclass(frozen=True, kw_only=True)
class OutputSettings:
    """The keys of a case file's `[output]`."""

    fields_every: int = 1
    pictures: bool = True
    iteration_log: bool = False

    def __post_init__(self) -> None:
        settle(self, fields_every=count("fields_every", self.fields_every, 0))
        flag("pictures", self.pictures)
        flag("iteration_log", self.iteration_log)
