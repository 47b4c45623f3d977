"""A problem's gauges on one mesh, and the columns that they add to the history."""

from typing import Any

import numpy as np

from ..body.body import Body, once_per_body
from ..body.solution import Solution
from ..errors import InputError
from ..fem.edge_modes import EDGE_MODES
from ..fem.probes import Probe, place_probe
from ..physics.fields import DAMAGE, DISPLACEMENT
from ..problem.gauges import Gauge
from ..problem.places import AXES
from ..runtime.parallel import Floats
from .crack_size import CrackSize
from .extensometer import Extensometer
from .point_probe import point_probe
from .release_rate import ReleaseRate

CRACK_SIZE, GAUGE_PREFIX = "crack_size", "gauge_"


class Gauges:
    """A body's gauges. Building them checks them against the mesh, or raises `InputError`."""

    def __init__(self, body: Body) -> None:
        self._body, self.crack_size = body, CrackSize(body)
        self.bound: dict[str, ReleaseRate | list[Probe]] = {}
        self._extensometers = {
            gauge.name: Extensometer(body, np.array(gauge.at), np.array(gauge.minus))
            for gauge in body.problem.gauges
            if gauge.extensometer
        }
        for gauge in body.problem.gauges:
            try:
                self.bound[gauge.name] = self._bind(gauge)
            except InputError as error:
                raise InputError(f"gauge {gauge.name!r}: {error}") from None

    def _bind(self, gauge: Gauge) -> ReleaseRate | list[Probe]:
        body = self._body
        ends: list[Any] = [end for end in (gauge.at, gauge.minus) if end is not None]
        if gauge.advance:
            return ReleaseRate(body, gauge, ends[0])
        return [
            point_probe(body.nodes, end, body.initially_cracked)
            if isinstance(end, tuple)
            else place_probe(body.nodes, end)
            for end in ends
        ]

    def read(self, solution: Solution) -> dict[str, float]:
        """The crack's size and the gauges' readings, by column of the history."""
        step, point = solution.step, solution.point
        columns = {CRACK_SIZE: self.crack_size.read(point[DAMAGE])}
        values = point | solution.history
        for name, bound in self.bound.items():
            if isinstance(bound, ReleaseRate):
                readings = {bound.symbol: bound.read(step.inputs(point), step.forces[DISPLACEMENT])}
            else:
                moved = self._read(bound, point[DISPLACEMENT], point.get(EDGE_MODES))
                readings = dict(zip(AXES, moved, strict=False))
                if name in self._extensometers:
                    readings |= self._extensometers[name].read(solution, moved)
                for each in self._body.formulation.further_results:
                    if each.components == 1:
                        symbol = each.symbol or each.name
                        (readings[symbol],) = self._read(bound, values[each.name])
            columns |= {f"{GAUGE_PREFIX}{name}_{key}": value for key, value in readings.items()}
        return columns

    def _read(
        self, probes: list[Probe], values: Floats, modes: Floats | None = None
    ) -> list[float]:
        at, *minus = (probe.share(values, modes) for probe in probes)
        return list(self._body.comm.allreduce(at - sum(minus)).tolist())


@once_per_body
def gauges(body: Body) -> Gauges:
    return Gauges(body)
