"""Where sharing one problem among ranks starts to pay; the constants in core/linalg/choice.py come from this.

mpiexec -n 2 python -m analysis.crossover        (about a minute)
"""

import time

from analysis.common import littrow_case, table
from hpcgrating.case.case import setup_of
from hpcgrating.core import launch
from hpcgrating.core.communicator import SERIAL, Communicator, communicator_of
from hpcgrating.design.evaluator import Evaluator

WORLD = communicator_of(launch.world())


def seconds(communicator: Communicator, backend: str, method: str, unknowns: int, harmonics: int) -> float:
    setup = setup_of(littrow_case(solver__method=method, solver__backend=backend, profile__harmonics=harmonics))
    evaluator = Evaluator(setup.goal, setup.resources(communicator), setup.parameterisation)
    times = []
    for _ in range(8 if unknowns < 1000 else 3):
        WORLD.allgather(None)
        clock = time.perf_counter()
        point = evaluator(setup.series.coefficients, unknowns)
        point.hessian.trace()
        point.close()
        times.append(max(WORLD.allgather(time.perf_counter() - clock)))
    return min(times)


def main() -> None:
    plans = [("spectral", 5, n) for n in (64, 128, 256, 512, 768, 1024, 1536, 2048, 3072)]
    plans += [("spectral", 50, n) for n in (128, 256, 512, 1024)] + [
        ("galerkin", 5, n) for n in (32, 64, 128, 512, 1024)
    ]
    rows = []
    with WORLD.working():
        for method, harmonics, unknowns in plans:
            alone = seconds(SERIAL, "lapack", method, unknowns, harmonics)
            shared = [alone / seconds(WORLD, name, method, unknowns, harmonics) for name in ("lapack", "petsc", "auto")]
            rows.append([method, harmonics, unknowns, 1e3 * alone, *shared])
    if WORLD.is_root:
        header = ["method", "harmonics", "unknowns", "alone (ms)", "lapack", "petsc", "auto"]
        table(f"Speed-up of a Hessian evaluation on {WORLD.size} ranks", header, rows)


if __name__ == "__main__":
    main()
