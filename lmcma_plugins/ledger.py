"""The ledger records which candidates are still out, and which have been told."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterable, Sequence

from .core import Candidate

# Only the newest of the candidates that are out are kept, since lost ones never return.
_MOST_PENDING, _LEAST_PENDING, _MOST_NUMBERS = 1024, 8, 2**20


class Ledger:
    """One bit for each candidate catches a second `tell` of it."""

    def __init__(self, bits: bytearray, pending: Iterable[Candidate] = ()) -> None:
        self.bits = bits
        self.pending = OrderedDict((candidate.number, candidate) for candidate in pending)

    def hand_out(self, candidate: Candidate) -> Candidate:
        pending = self.pending
        pending[candidate.number] = candidate
        if len(pending) > _LEAST_PENDING and (
            len(pending) > _MOST_PENDING or len(pending) * candidate.x.size > _MOST_NUMBERS
        ):
            pending.popitem(last=False)
        return candidate

    def claim(self, candidates: Sequence[Candidate]) -> None:
        """Mark all the candidates as told, or raise and mark none."""
        bits = self.bits
        for done, candidate in enumerate(candidates):
            index, bit = candidate.number >> 3, 1 << (candidate.number & 7)
            if index >= len(bits):
                bits.extend(bytes(index + 16 - len(bits)))
            elif bits[index] & bit:
                for earlier in candidates[:done]:
                    bits[earlier.number >> 3] ^= 1 << (earlier.number & 7)
                raise ValueError(f"candidate {candidate!r} has already been told")
            bits[index] |= bit
        for candidate in candidates:
            self.pending.pop(candidate.number, None)
