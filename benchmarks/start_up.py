"""What importing ddcontrol adds to importing python-control.

python benchmarks/start_up.py
"""

from __future__ import annotations

import subprocess
import sys
from statistics import median

PROGRAM = """
from time import perf_counter as now
start = now()
import control
middle = now()
import ddcontrol
print(middle - start, now() - middle)
"""


def main() -> None:
    runs = [subprocess.check_output([sys.executable, "-c", PROGRAM]).split() for _ in range(11)]
    base, added = (median(map(float, column)) for column in zip(*runs, strict=True))
    print(f"import control: {base:.3f} s; ddcontrol adds {added:.3f} s, {added / base:.1%}")


if __name__ == "__main__":
    main()
