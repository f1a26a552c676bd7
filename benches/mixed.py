"""Random intercepts, beside R's glmer on the pooled rows."""

from pathlib import Path
from statistics import median

import numpy as np
from harness import ROOT, Result, dnewton, heading, row, timed

SCENARIO = """[problem]
kind = "logistic"
data = "rows.csv"
node_column = "site"
model = "y ~ a + b + c + (1 | cluster)"
"""


def fit(work: Path, clusters: int, rows: int) -> tuple[Result, float]:
    random = np.random.default_rng(1)
    cluster, columns = np.arange(rows) % clusters, random.normal(size=(rows, 3)).round(4)
    predictor = columns @ [0.5, -0.3, 0.2] - 0.5 + random.normal(0, 0.8, clusters)[cluster]
    y = random.random(rows) < 1 / (1 + np.exp(-predictor))
    table = np.column_stack([cluster % 4, cluster, columns, y])
    np.savetxt(work / "rows.csv", table, "%g", ",", header="site,cluster,a,b,c,y", comments="")
    (work / "s.toml").write_text(SCENARIO)
    turns = [dnewton("run", str(work / "s.toml")) for _ in range(3)]
    return turns[0][0], median(turn[1] for turn in turns)


def mixed(work: Path) -> None:
    heading("Random intercepts", "", "Seconds", "Against the first")
    result, seconds = fit(work, 2000, 200_000)
    row("dnewton, 2,000 clusters on 200,000 rows", f"{seconds:.2f}", 1)
    for name, nodes in [("Laplace, its default", 1), ("25 nodes, as dnewton", 25)]:
        output, _ = timed(
            ["Rscript", str(ROOT / "benches/peers/glmer.R"), str(work / "rows.csv"), str(nodes)]
        )
        peer, *estimates = map(float, output.split())
        np.testing.assert_allclose(result["x"], estimates, rtol=0.01)
        row(f"`glmer` with {name}", f"{peer:.1f}", f"{peer / seconds:.1f}")
    for rows in (200_000, 2_000_000):
        _, larger = fit(work, 20_000, rows)
        row(f"dnewton, 20,000 clusters on {rows:,} rows", f"{larger:.2f}", f"{larger / seconds:.1f}")
