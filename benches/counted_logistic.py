"""An external logistic model that counts its evaluations, in a file named after its node."""

import json
import sys
from pathlib import Path

import numpy as np

for count, line in enumerate(sys.stdin, 1):
    request = json.loads(line)
    if count == 1:
        table = np.array([list(row.values()) for row in request["rows"]])
        events, features = table[:, 0], np.column_stack([np.ones(len(table)), table[:, 1:]])
        tally = Path(sys.argv[1]) / request["node"]
    predictors = features @ request["x"]
    chances = np.exp(-np.logaddexp(0, -predictors))
    reply = {
        "value": (np.logaddexp(0, predictors) - events * predictors).sum(),
        "gradient": (features.T @ (chances - events)).tolist(),
        "hessian": (features.T * (chances * (1 - chances)) @ features).tolist(),
    }
    tally.write_text(str(count))
    print(json.dumps(reply), flush=True)
