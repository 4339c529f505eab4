"""What a reader tells the user about rows that it did not take as they stood."""


class Notes:
    """What was done with unusual rows: for each remark, how many there were and the first few."""

    def __init__(self) -> None:
        self._rows: dict[str, list[int]] = {}

    def add(self, remark: str, row: int) -> None:
        self._rows.setdefault(remark, []).append(row)

    def lines(self) -> list[str]:
        return [
            f"{remark}: row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:5]))}"
            + (f" and {len(rows) - 5:,} more" if len(rows) > 5 else "")
            for remark, rows in self._rows.items()
        ]
