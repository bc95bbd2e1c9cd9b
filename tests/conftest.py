import os

# Before NumPy loads: tests run in parallel processes, where BLAS threads only fight each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
