"""Draws kernel speeds by operation, stage and codec from the output of hsz-bench."""

import argparse
import csv
import sys
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Row = dict[str, str]

OPERATIONS = ["compress", "decompress", "mean", "stddev"]
OPERATIONS += ["gradient", "laplacian", "divergence", "curl"]
# The metadata stage reads so little that it would flatten all other bars.
COLORS = {"-": "0.45", "decorrelated": "C0", "quantized": "C1", "float": "C2"}
BAR = 0.27


def draw_panel(axes: Axes, rows: list[Row]) -> None:
    speeds = {(row["operation"], row["stage"]): float(row["value"]) for row in rows}
    for place, operation in enumerate(OPERATIONS):
        stages = [stage for stage in COLORS if (operation, stage) in speeds]
        for at, stage in enumerate(stages):
            x, label = place + BAR * (at - (len(stages) - 1) / 2), stage.replace("-", "_")
            axes.bar(x, speeds[operation, stage], BAR, color=COLORS[stage], label=label)
    if raw := speeds.get(("mean", "raw sum")):
        axes.axhline(raw, color="black", linestyle=":", label="sum of the raw array")
    if means := speeds.get(("mean", "metadata")):
        note = f"mean at the metadata stage: {means:,.0f} GB/s"
        axes.text(0.98, 0.96, note, transform=axes.transAxes, ha="right", va="top", fontsize=8)
    axes.set_xticks(range(len(OPERATIONS)), OPERATIONS, rotation=30, ha="right")
    axes.grid(axis="y", alpha=0.3)
    axes.set_axisbelow(True)
    axes.margins(y=0.15)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the tab-separated output of hsz-bench")
    parser.add_argument("chart", type=Path, help="the .png or .svg file to write")
    parser.add_argument("--rel", type=float, default=1e-3, help="default: 1e-3")
    parser.add_argument("--encoding", default="fast", help="default: fast")
    parser.add_argument("--codec", default="hszp-nd,hszx-nd", help="default: hszp-nd,hszx-nd")
    args = parser.parse_args()

    panels: dict[tuple[str, str], list[Row]] = {}
    for row in csv.DictReader(args.results.read_text().splitlines(), delimiter="\t"):
        wanted = row["encoding"] == args.encoding and row["codec"] in args.codec.split(",")
        if wanted and row["unit"] == "GB/s" and float(row["rel"]) == args.rel:
            panels.setdefault((row["data"], row["codec"]), []).append(row)
    if not panels:
        sys.exit(f"{args.results} has no speeds for that bound, encoding and codec")

    sets, codecs = (list(dict.fromkeys(names)) for names in zip(*panels, strict=True))
    figure = Figure(figsize=(4.6 * len(codecs), 1.2 + 2.4 * len(sets)), layout="constrained")
    grid = figure.subplots(len(sets), len(codecs), sharex=True, sharey="row", squeeze=False)
    legend: dict[str, Artist] = {}
    for (data, codec), rows in panels.items():
        axes = grid[sets.index(data), codecs.index(codec)]
        draw_panel(axes, rows)
        axes.set(title=f"{data}, {codec}", ylabel="GB/s of f32" if codec == codecs[0] else "")
        marks, labels = axes.get_legend_handles_labels()
        legend.update(zip(labels, marks, strict=True))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(f"One thread, no summaries, --rel {args.rel:g}, {args.encoding} encoding")
    args.chart.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.chart, dpi=100)


if __name__ == "__main__":
    main()
