"""Reports on their way to the operator."""


class Post:
    """Delivers everything, but late, twice and out of order."""

    def __init__(self, luck):
        self._luck, self._night, self._waiting = luck, 0, []

    def send(self, item):
        for _ in range(1 + self._luck.mishap(0.1)):
            self._waiting.append((self._night + self._luck.lag(), item))

    def next_night(self):
        self._night += 1

    def collect(self, *, everything=False):
        is_due = [everything or night <= self._night for night, _ in self._waiting]
        due = [item for (_, item), flag in zip(self._waiting, is_due, strict=True) if flag]
        self._waiting = [x for x, flag in zip(self._waiting, is_due, strict=True) if not flag]
        if self._luck.mishap(0.2):
            self._luck.draw.shuffle(due)
        return due
