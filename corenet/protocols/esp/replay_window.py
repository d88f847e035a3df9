"""The anti-replay window (RFC 4303 3.4.3)."""

SIZE = 1024


class ReplayWindow:
    def __init__(self) -> None:
        self.highest = 0
        self._seen = 1  # bit n stands for `highest` - n; no packet has the number 0

    def admits(self, sequence: int) -> bool:
        age = self.highest - sequence
        return age < 0 or (age < SIZE and not self._seen >> age & 1)

    def add(self, sequence: int) -> None:
        """Takes the number of a packet that is admitted and whose ICV has verified."""
        if sequence > self.highest:
            self._seen = self._seen << min(sequence - self.highest, SIZE) & (1 << SIZE) - 1
            self.highest = sequence
        self._seen |= 1 << self.highest - sequence
