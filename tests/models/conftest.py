import os

# Two workers share the machine, and these models are too small to gain from threads.
os.environ["OMP_NUM_THREADS"] = "1"
