"""Run `hearproc latency`, and keep its table's figures as latency.json and latency.png.

Usage: latency_benchmark.py OUT_DIR [options of hearproc latency, such as --device NAME]
"""

import json
import subprocess
import sys
from pathlib import Path

from hearproc.cli.latency import print_results

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", "hearproc", "latency", "--json", "--plot", str(folder / "latency.png")]
    result = subprocess.run([*command, *sys.argv[2:]], stdout=subprocess.PIPE, check=False)
    if result.returncode:
        sys.exit(result.returncode)
    (folder / "latency.json").write_bytes(result.stdout)
    print_results(json.loads(result.stdout))
