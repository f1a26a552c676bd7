"""One MPI rank of DISROPT's gradient tracking on a ring, for a least-squares problem.

Usage: disropt_tracking.py PROBLEM.npz STEP ITERATIONS. Rank 0 prints one JSON object.
"""

import json
import sys
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms import GradientTracking
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI


def main() -> None:
    world = MPI.COMM_WORLD
    rank, size = world.Get_rank(), world.Get_size()
    problem = np.load(sys.argv[1])
    hessian, pull = problem["hessians"][rank], problem["pulls"][rank][:, None]
    neighbours = [(rank - 1) % size, (rank + 1) % size]
    weights = [1 / 3 if node in (*neighbours, rank) else 0.0 for node in range(size)]
    agent = Agent(in_neighbors=neighbours, out_neighbors=neighbours, in_weights=weights)
    agent.set_problem(Problem(QuadraticForm(Variable(len(pull)), hessian / 2, -pull)))
    tracking = GradientTracking(agent, np.zeros_like(pull))
    world.Barrier()
    start = time.perf_counter()
    tracking.run(iterations=int(sys.argv[3]), stepsize=float(sys.argv[2]))
    answers = world.gather(tracking.get_result().ravel().tolist())
    if rank == 0:
        print(json.dumps({"x": answers, "seconds": time.perf_counter() - start}))


if __name__ == "__main__":
    main()
