"""From the settings to a scheme."""

from ..fem.body import Body
from .active_set import ActiveSet
from .base import Scheme
from .effort import Recorder
from .monolithic import Monolithic
from .published import PublishedMonolithic, PublishedStaggered
from .settings import Solver
from .staggered import Staggered


def choose_scheme(body: Body, settings: Solver, recorder: Recorder) -> Scheme:
    kind: type[Scheme]
    if settings.scheme == "monolithic":
        kind = PublishedMonolithic if settings.published else Monolithic
    elif settings.irreversibility == "active-set":
        kind = ActiveSet
    else:
        kind = PublishedStaggered if settings.published else Staggered
    return kind(body, settings, recorder)
