"""How long work tells of its progress. The jobs are silent unless they are given a listener."""


class Progress:
    """A listener that ignores everything. Subclass it to show progress."""

    def stage(self, name: str, total: float | None = None, unit: str = "") -> None:
        """A new stage begins, and the last one is over. `total` is its size in `unit`, if known."""

    def advance(self, amount: float) -> None:
        """So much more of the current stage is done."""

    def warn(self, message: str) -> None:
        """Something is wrong, but the work goes on."""


SILENT = Progress()
