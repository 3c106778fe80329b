"""The time and memory of `read_table`, as multiples of those of `pandas.read_csv`.

    python benchmarks/reading.py [MEGABYTES]

Each reading has a process of its own. Time is processor time, and memory is the rise in the peak
resident size; neither counts the imports.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

MEASURE = """
import re, time, pandas, fvphase
def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3
before, start = peak(), time.process_time()
shape = {call}.shape
print(time.process_time() - start, peak() - before, *shape)
"""
ROWS = 20_000


def tables() -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each table's name and text, and what pandas must be told about it."""
    random = np.random.default_rng(0)
    floats = pd.DataFrame(random.lognormal(0, 1, (ROWS, 5)), columns=list("abcde"))
    survey = floats.round(2).mask(floats > 8)
    survey.insert(0, "plot", random.choice(["north", "south", "east"], ROWS))
    survey.insert(1, "date", pd.date_range("2024-01-01", periods=ROWS, freq="min"))
    rounded = floats.round(3)
    yield "full-length floats", floats.to_csv(index=False), {}
    yield "small whole numbers", floats.astype(int).to_csv(index=False), {}
    yield "labels, dates and gaps", survey.to_csv(index=False), {}
    yield "quoted labels", survey.to_csv(index=False, quoting=2), {}
    european: dict[str, Any] = {"sep": ";", "decimal": ","}
    yield "decimal commas", rounded.to_csv(index=False, **european), european
    # pandas makes one string of equal cells, so these must seldom repeat.
    many = pd.DataFrame(random.lognormal(0, 1, (20 * ROWS, 5)), columns=list("abcde")).round(5)
    grouped = (1e3 * many).map("{:,.2f}".format)
    for name, table in (("one column", many.assign(a=grouped.a)), ("all columns", grouped)):
        text = table.to_csv(index=False)
        yield f"thousands in {name}, which pandas leaves as text", text, {}
        yield "the same, with pandas told `thousands=`", text, {"thousands": ","}
    yield "spaces", rounded.to_string(index=False) + "\n", {"sep": r"\s+"}
    yield "comments", rounded[:1000].to_csv(index=False) + "# a pause\n", {"comment": "#"}
    yield (
        "20,000 columns",
        pd.DataFrame(random.random((20, 20_000))).round(3).add_prefix("c").to_csv(index=False),
        {},
    )


def measure(call: str) -> list[float]:
    command = [sys.executable, "-c", MEASURE.format(call=call)]
    return list(map(float, subprocess.check_output(command).split()))


def main(megabytes: float) -> None:
    print("| Table | MB | pandas | Time | Memory |\n| --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, text, options in tables():
            header, _, body = text.partition("\n")
            path.write_text(f"{header}\n" + body * max(round(1e6 * megabytes / len(body)), 1))
            theirs = measure(f"pandas.read_csv({str(path)!r}, **{options})")
            ours = measure(f"fvphase.read_table({str(path)!r})")
            assert ours[2:] == theirs[2:]
            print(
                f"| {name} | {path.stat().st_size / 1e6:.0f} "
                f"| {theirs[0]:.2f} s, {theirs[1]:.0f} MB "
                f"| {ours[0] / theirs[0]:.1f} | {ours[1] / theirs[1]:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 110)
