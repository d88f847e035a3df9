"""What a core should know, in plain dictionaries. A key is a small number, and a range is (count, key)."""

from dataclasses import dataclass, field


@dataclass
class Entries:
    singles: dict = field(default_factory=dict)  # by IMSI; None for one that was deleted
    ranges: dict = field(default_factory=dict)  # by first IMSI, the latest last

    def add(self, imsi, count, key):
        if count == 1:
            self.singles[imsi] = key
        else:
            self.ranges.pop(imsi, None)
            self.ranges[imsi] = count, key

    def in_a_range(self, imsi):
        covering = [key for first, (count, key) in self.ranges.items() if 0 <= int(imsi) - int(first) < count]
        return covering[-1] if covering else None


@dataclass
class Model:
    provisioned: Entries = field(default_factory=Entries)
    profile: Entries = field(default_factory=Entries)
    equipment: dict = field(default_factory=dict)
    sqns: dict = field(default_factory=dict)
    may_have_skipped: bool = False  # after a loss, an SQN may be higher

    def key_of(self, imsi):
        for entries in (self.provisioned, self.profile):
            if imsi in entries.singles:
                return entries.singles[imsi]
        return self.provisioned.in_a_range(imsi) or self.profile.in_a_range(imsi)

    def delete(self, imsi):
        self.provisioned.singles.pop(imsi, None)
        if self.key_of(imsi):
            self.provisioned.singles[imsi] = None

    def reset(self, parts):
        if "subscribers" in parts:
            self.provisioned = Entries()
        if "profile" in parts:
            self.profile = Entries()
        if "equipment" in parts:
            self.equipment = {}
