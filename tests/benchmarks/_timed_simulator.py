"""`cbci simulate`, noting when each chunk leaves. Writes that to the file named first."""

import json
import sys
from collections import defaultdict
from pathlib import Path

from cbci_engine.acquisition import lsl
from console.cli import main

sent = defaultdict(list)


class TimedOutlet:
    def __init__(self, spec, open_outlet=lsl.open_outlet):
        self._outlet, self._sent = open_outlet(spec), sent[f"{spec.name}@{spec.source_id}"]

    def __getattr__(self, name):
        return getattr(self._outlet, name)

    def push_chunk(self, samples, last_stamp):
        self._sent.append((float(last_stamp), lsl.clock(), len(samples), samples[-1, 1:5].tolist()))
        self._outlet.push_chunk(samples, last_stamp)


if __name__ == "__main__":
    lsl.open_outlet, out = TimedOutlet, Path(sys.argv.pop(1))
    try:
        main()
    finally:
        out.write_text(json.dumps(sent))
