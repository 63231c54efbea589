"""Events as labels for an editor, in the two forms that `--regions` reads back."""

import csv

from spade_cli.io import replacing
from spade_cli.report.findings import event_details
from spade_cli.report.results import Analysis
from spade_cli.text import clock, printable


def write_labels(path: str, report: Analysis, *, force: bool) -> None:
    """Reaper's CSV of regions for a name in .csv, and else Audacity's label track."""
    # A name starts with a count, so no spreadsheet takes it for a formula.
    labels = [
        (
            at.start_s,
            at.end_s,
            printable(", ".join([f"{at.clipped_samples} clipped", *event_details(at, report)])),
        )
        for at in report.events
    ]
    with replacing(path, force=force) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        if not path.lower().endswith(".csv"):
            file.writelines(f"{start_s:.6f}\t{end_s:.6f}\t{name}\n" for start_s, end_s, name in labels)
            return
        table = csv.writer(file)
        table.writerow(["#", "Name", "Start", "End", "Length"])
        for number, (start_s, end_s, name) in enumerate(labels, start=1):
            table.writerow([f"R{number}", name, *map(clock, (start_s, end_s, end_s - start_s))])
