"""A logistic model for dnewton: one JSON line in, one JSON line out."""

import json
import math
import sys


def evaluate(x: list[float], rows: list[dict[str, float]]) -> dict[str, object]:
    """This node's negative log-likelihood, with its gradient and Hessian."""
    value = 0.0
    gradient = [0.0, 0.0]
    hessian = [[0.0, 0.0], [0.0, 0.0]]
    for row in rows:
        features = [1.0, row["dose"]]
        score = x[0] * features[0] + x[1] * features[1]
        softplus = max(score, 0.0) + math.log1p(math.exp(-abs(score)))
        chance = math.exp(score - softplus)
        value += softplus - row["cured"] * score
        for i in range(2):
            gradient[i] += (chance - row["cured"]) * features[i]
            for j in range(2):
                hessian[i][j] += chance * (1 - chance) * features[i] * features[j]
    return {"value": value, "gradient": gradient, "hessian": hessian}


def main() -> None:
    rows: list[dict[str, float]] = []
    for line in sys.stdin:
        request = json.loads(line)
        rows = request.get("rows", rows)  # only the first request holds them
        print(json.dumps(evaluate(request["x"], rows)), flush=True)


if __name__ == "__main__":
    main()
