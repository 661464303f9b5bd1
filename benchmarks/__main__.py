"""Pin the process to one core, and only then load the libraries that size their thread pools."""

import os

os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

from benchmarks.run import main  # noqa: E402

raise SystemExit(main())
