"""python3 main.py bench [NAME...]: prints figures, and asserts nothing."""

import importlib
import os
import sys
import tempfile
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the product runs

available = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py"))
if unknown := set(sys.argv[1:]) - set(available):
    sys.exit(f"No benchmark {unknown.pop()}. There are: {', '.join(available)}.")
for name in sys.argv[1:] or available:
    with tempfile.TemporaryDirectory() as home:
        os.environ["CBCI_HOME"] = home
        print(f"\n{name}", flush=True)
        importlib.import_module(f"tests.benchmarks.{name}").run()
