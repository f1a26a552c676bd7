"""One node's function as an external program. As a script, it is spared the package's imports."""

import json
import os
import pickle
import runpy
import sys
from pathlib import Path
from typing import Any, TypeAlias

# A SciPy sparse matrix, whose package need not be installed.
Sparse: TypeAlias = Any

# As for a dense Hessian: the share by which two mirrored entries may differ.
ASYMMETRY = 1e-3


def lower_triangle(hessian: Sparse) -> list[tuple[int, int, float]]:
    """The entries of a SciPy sparse matrix that is symmetric, or holds only one triangle."""
    whole = hessian.tocsr()
    rows, columns = whole.nonzero()
    if not (rows > columns).any():
        whole = whole.T
    elif (rows < columns).any():
        roots = abs(whole.diagonal()) ** 0.5
        gaps = abs(whole - whole.T).tocoo()
        for i, j, gap in zip(gaps.row, gaps.col, gaps.data, strict=True):
            if gap > ASYMMETRY * roots[i] * roots[j] and gap > ASYMMETRY * abs(whole[i, j]):
                raise ValueError(f"the Hessian is not symmetric in row {i} and column {j}")
    sparse = whole.tocoo()
    entries = zip(sparse.row.tolist(), sparse.col.tolist(), sparse.data.tolist(), strict=True)
    return [(row, column, entry) for row, column, entry in entries if row >= column]


def main() -> None:
    # What the function prints must not pass for a reply.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    # Many nodes share a few cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A flag that the caller gave JAX does not reach this process, and single precision is too coarse.
    os.environ["JAX_ENABLE_X64"] = "1"
    sys.path[:], pickles, names = pickle.loads(Path(sys.argv[1]).read_bytes())
    import numpy as np

    derivatives = runpy.run_path(str(Path(__file__).with_name("_derivatives.py")))
    complete = derivatives[f"by_{sys.argv[2]}"]
    function = complete(lambda: pickle.loads(pickles[os.environ["DNEWTON_NODE"]]))
    for request in sys.stdin:
        asked = json.loads(request)
        if "x" not in asked:
            print(json.dumps({"parameters": names[asked["node"]]}), file=replies, flush=True)
            continue
        x = np.array(asked["x"], dtype=float)
        value, gradient, hessian = function(x)
        reply = {
            "value": np.asarray(value, dtype=float).item(),
            "gradient": np.ravel(gradient).astype(float).tolist(),
        }
        if hasattr(hessian, "tocoo"):
            reply["entries"] = lower_triangle(hessian)
        else:
            reply["hessian"] = np.atleast_2d(hessian).astype(float).tolist()
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    main()
