import os
import tempfile

# Set here, since the hub's client reads them when any test file first imports it.
_CACHE = tempfile.TemporaryDirectory()
os.environ.update(
    HF_HOME=_CACHE.name, HF_HUB_OFFLINE="1", HF_DATASETS_OFFLINE="1", HF_HUB_DISABLE_TELEMETRY="1"
)

# Two workers share the machine, and these models are too small to gain from threads.
os.environ["OMP_NUM_THREADS"] = "1"
