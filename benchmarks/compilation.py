"""How long the first run spends compiling: a short demo, with an empty cache.

python benchmarks/compilation.py [ESTIMATOR]
"""

import os
import sys
import tempfile


def main(estimator="adaptive"):
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder  # Numba reads it when it is imported
        from numba.core import event

        import pod

        keys = {"arcs.count": 3, "estimation.parameters.gravity.degree": 4}
        # The event "numba:compile" would leave out the kernels, which are C callbacks.
        with event.install_timer("numba:compiler_lock", lambda seconds: print(f"{seconds:.1f} s")):
            pod.estimate(pod.load_scenario("envision-demo", keys), estimator=estimator, workers=1)


if __name__ == "__main__":
    main(*sys.argv[1:])
