import os

# Set before NumPy loads: idle BLAS threads would spin on the cores that other tests need.
os.environ.setdefault("OMP_NUM_THREADS", "1")
