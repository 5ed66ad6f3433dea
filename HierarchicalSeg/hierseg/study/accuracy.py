"""How well results match tracings, structure by structure, by each paper's measure."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


def measures(dice: float, result_mm3: float, traced_mm3: float) -> dict[str, float | None]:
    total = result_mm3 + traced_mm3
    accuracy = None
    if traced_mm3:
        accuracy = 1 - abs(result_mm3 - traced_mm3) / traced_mm3
    return {
        "dice": dice,
        "overlap_percent": 100 * dice,  # Fischl's eq. 1
        "volume_difference_percent": 200 * abs(result_mm3 - traced_mm3) / total,  # Fischl's eq. 2
        "signed_volume_difference": (traced_mm3 - result_mm3) / total,  # Pohl's VD
        "accuracy": accuracy,  # Mega's
    }


def summarised(rows: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """From a row for each subject and structure, a row of means for each structure."""
    by_structure = defaultdict(list)
    for row in rows:
        by_structure[row["id"], row["name"]].append(row)
    summary = []
    for (number, name), subjects in sorted(by_structure.items()):
        means = {key: [row[key] for row in subjects if row[key] is not None] for key in measures(1, 1, 1)}
        volumes = np.array([[row["result_mm3"], row["traced_mm3"]] for row in subjects])
        varied = len(subjects) > 2 and np.ptp(volumes, axis=0).min() > 0
        correlation = None
        if varied:
            correlation = round(float(np.corrcoef(volumes.T)[0, 1]), 4)
        summary.append(
            {"id": number, "name": name, "subjects": len(subjects)}
            | {key: round(float(np.mean(values)), 4) if values else None for key, values in means.items()}
            | {"volume_correlation": correlation}
        )
    return summary
