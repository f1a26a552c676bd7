"""Multiple imputation, beside R's mice on the pooled rows."""

from pathlib import Path
from statistics import median

import numpy as np
from harness import ROOT, dnewton, heading, row, timed

ROWS = 20_000
SCENARIO = """[problem]
kind = "logistic"
data = "rows.csv"
node_column = "site"
model = "y ~ a + b + c + flag + stage"
categorical = ["stage"]
impute = 20
"""


def imputation(work: Path) -> None:
    random = np.random.default_rng(1)
    numbers = (random.normal(size=(ROWS, 3)) + random.normal(size=(ROWS, 1))).round(4)
    flag = numbers[:, 0] + random.logistic(size=ROWS) > 0
    stage = np.digitize(numbers[:, 1] + random.logistic(size=ROWS), [-1, 1])
    y = numbers @ [0.5, -0.3, 0.2] + 0.4 * flag + 0.3 * stage - 0.5 + random.logistic(size=ROWS) > 0
    table = np.column_stack([np.arange(ROWS) % 4, y, numbers, flag, stage])
    # All predictors but `a` lack a fifth of their cells.
    table[:, 3:][random.random((ROWS, 4)) < 0.2] = np.nan
    lines = (",".join("" if np.isnan(cell) else f"{cell:g}" for cell in cells) for cells in table)
    (work / "rows.csv").write_text("\n".join(["site,y,a,b,c,flag,stage", *lines]) + "\n")
    (work / "s.toml").write_text(SCENARIO)

    turns = [dnewton("run", str(work / "s.toml")) for _ in range(3)]
    result, seconds = turns[0][0], median(turn[1] for turn in turns)
    output, _ = timed(["Rscript", str(ROOT / "benches/peers/mice.R"), str(work / "rows.csv")])
    peer, *estimates = map(float, output.split())
    np.testing.assert_array_less(np.abs(np.subtract(result["x"], estimates)), result["std_err"])
    heading("20 imputations of 20,000 rows", "", "Seconds", "Against the first")
    row("dnewton, with ten cycles", f"{seconds:.2f}", 1)
    row("mice, with its defaults and five cycles", f"{peer:.1f}", f"{peer / seconds:.1f}")
