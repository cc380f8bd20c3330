"""The masked adder: the plain adder's whole numbers, plus a mask, modulo a power of two."""

from collections.abc import Callable

import numpy as np

from diht.private import widths as w
from diht.private.messages import Masked, Widths
from diht.private.packing import COUNT_BITS, MANTISSA, Lanes, Overflow, Reals, length, pack, unpack
from diht.private.widths import Need, Peaks
from diht_actors.member.adder import EXACT, PEAK, Part, Share
from diht_transport import Message, PeerError, Tally


class MaskedSum:
    """`mask(length)` gives this agent's mask for that many bytes. All agents' masks add up to 0.

    Where `open` gives None, `need` says whether other widths would give a total.
    """

    def __init__(
        self, share: Share, widths: Widths, agents: int, mask: Callable[[int], int]
    ) -> None:
        self.need: Need | None = None
        peaks = [part.values for part in share.parts if part.step == PEAK]
        self.peaks = Peaks(sum(values.size for values in peaks), 0.0)
        self._share, self._widths, self._agents = share, widths, agents
        self._gauging = bool(peaks) and not widths.peaks
        with np.errstate(all="ignore"):
            if self._gauging:
                self._parts = [Part(np.array([sum(map(np.sum, peaks))], np.float64), EXACT)]
            else:
                self._parts = [*share.parts, Part(share.exact.view(np.float64), EXACT)]
            layout = [w.lanes_of(one, at, widths, agents) for at, one in enumerate(self._parts)]
            numbers = list(map(_in_units, self._parts, layout))
        lost = any(
            part.step == EXACT and not np.array_equal(part.values, values)
            for part, values in zip(self._parts, numbers, strict=True)
        )
        finite = share.is_finite() and all(np.isfinite(values).all() for values in numbers)
        self._layout = [*layout, Lanes(1, COUNT_BITS)]
        self._count = Tally(sum(lanes.size for lanes in layout))
        self._length = length(self._layout)
        packed = pack([*numbers, np.array([float(lost)])] if finite else None, self._layout)
        self._total = packed + mask(self._length)

    def add(self, payload: Message) -> None:
        if type(payload) is not Masked:
            raise PeerError(f"a {type(payload).__name__} where a masked sum belongs")
        if (payload.count, len(payload.data)) != (self._count, self._length):
            raise PeerError(f"a masked sum of {len(payload.data):,} bytes, not {self._length:,}")
        self._total += int.from_bytes(payload.data, "little")

    def _reduced(self) -> int:
        return self._total & ((1 << 8 * self._length) - 1)

    def pack(self) -> Masked:
        return Masked(self._count, self._reduced().to_bytes(self._length, "little"))

    @np.errstate(over="ignore")
    def open(self) -> Share | None:
        try:
            numbers = unpack(self._reduced(), self._layout)
        except Overflow:
            self.need = Need.WIDER
            return None
        if numbers is None or not all(np.isfinite(values).all() for values in numbers):
            return None
        *numbers, (lost,) = numbers
        totals = [Part(values, one.step) for values, one in zip(numbers, self._parts, strict=True)]
        self.need = self._find_need(totals, bool(lost))
        if self.need:
            return None
        *parts, exact = (self._in_full(total) for total in totals)
        total = Share(exact.values.view(self._share.exact.dtype), tuple(parts), self._share.layout)
        return total if total.is_finite() else None

    def _find_need(self, totals: list[Part], lost: bool) -> Need | None:
        widths, agents = self._widths, self._agents
        for values, step in totals:
            if step == EXACT and lost and (np.abs(values) < w.least_exact(widths, agents)).any():
                return Need.FINER
            tells = step != PEAK or widths.peaks[0] == w.LOWEST
            if not tells and (values[values > 0] < w.least_peak(widths, agents)).any():
                return Need.PEAKS
        if self._gauging:
            self.peaks = self.peaks._replace(total=float(totals[0].values[0]))
            return Need.PEAKS
        return None

    def _in_full(self, total: Part) -> Part:
        values, step = total
        if step == PEAK:  # a power of 4 near the largest share, if the shares are alike
            exponents = (np.frexp(2 * (values / self._agents))[1] + 1) & ~1
            return Part(np.where(values > 0, np.ldexp(1.0, exponents.clip(-1074, 1022)), 0), step)
        return Part(values * step, step) if step != EXACT else total


def _in_units(part: Part, lanes: Lanes) -> Reals:
    """Rounded as the plain adder rounds it, or else to multiples of the lanes' unit."""
    values, step = part
    if step not in (EXACT, PEAK):
        return np.asarray(np.rint(values / step))
    if step == PEAK:  # one that is not 0 must not pass for 0
        values = np.where(values > 0, np.maximum(values, np.ldexp(1.0, lanes.low)), 0)
    units = np.ldexp(values, -lanes.low)
    return np.where(np.abs(units) < 2.0**MANTISSA, np.ldexp(np.rint(units), lanes.low), values)
