"""Size and speed of hsz beside SZ3 and zfp, as geometric means over eight real fields.

All get the same absolute bound, work in memory, and use one thread.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import samples
import zfpy
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from pysz import sz, szConfig, szErrorBoundMode
from samples import Field, Result

OURS = "hszp-nd compact"
CHARTED = 1e-3
# The bound, the figure, the peer, and the least multiple of the peer's figure.
TARGETS = [
    (1e-3, "ratio", "SZ3", 0.88),
    (1e-3, "ratio", "zfp", 2.5),
    (1e-4, "ratio", "SZ3", 0.98),
    (1e-2, "ratio", "SZ3", 0.55),
    (1e-3, "decompress", "SZ3", 6),
    (1e-3, "compress", "SZ3", 3),
]


def measure(
    field: Field, bound: float, compress: Callable[[], bytes], decompress: Callable[[bytes], Field]
) -> Result:
    packed = compress()
    # SZ3 keeps its bound before it rounds to f32.
    slack = float(np.spacing(np.abs(field).max()))
    if not np.abs(decompress(packed).astype("f8") - field).max() <= bound + slack:
        sys.exit(f"a peer broke the bound {bound} on the field of shape {field.shape}")
    speeds = (samples.speed(field, work) for work in (compress, lambda: decompress(packed)))
    return Result(field.nbytes / len(packed), *speeds)


def peers(field: Field, rel: float) -> dict[str, Result]:
    bound, config = samples.bound(field, rel), szConfig()
    config.errorBoundMode, config.absErrorBound = szErrorBoundMode.ABS, bound
    return {
        "SZ3": measure(
            field,
            bound,
            lambda: sz.compress(field, config)[0],
            lambda packed: sz.decompress(packed, np.float32, field.shape)[0],
        ),
        "zfp": measure(
            field, bound, lambda: zfpy.compress_numpy(field, tolerance=bound), zfpy.decompress_numpy
        ),
    }


def draw(results: dict[str, Result], out: Path) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    codecs = list(dict.fromkeys(name.split()[0] for name in results))
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, operation in zip(panels, ("compress", "decompress"), strict=True):
        for name, result in results.items():
            codec, _, encoding = name.partition(" ")
            marker = {"fast": "o", "compact": "D"}.get(encoding, "s")
            place, color = (getattr(result, operation), result.ratio), f"C{codecs.index(codec)}"
            axes.plot(*place, marker, color=color, markersize=7, label=name)
        axes.set(xscale="log", xlabel=f"{operation}, GB/s on one thread")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    panels[0].set(ylabel="compression ratio", ylim=(0, None))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.suptitle(f"Geometric means over eight real fields, at --rel {CHARTED:g}")
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=100)


def main() -> None:
    parser = samples.command_line(__doc__)
    parser.add_argument("--chart", type=Path, metavar="FILE", help="draw size against speed")
    args = parser.parse_args()
    fields, means = samples.load(args.data), {}
    for rel in samples.BOUNDS:
        options = () if rel == CHARTED else ("--codec", "hszp-nd")
        each = [samples.hsz(args.bench, f, rel, *options) | peers(f, rel) for f in fields.values()]
        means[rel] = {name: samples.mean(found[name] for found in each) for name in each[0]}
        if rel == CHARTED:
            shown = ["hszp-nd fast", OURS, "SZ3", "zfp"]
            rows = (
                [field, *(f"{found[name].ratio:.1f}" for name in shown)]
                for field, found in zip(fields, each, strict=True)
            )
            samples.print_table([f"ratio at {rel:.0e}", *shown], rows)
    samples.print_means(means)

    verdicts = []
    for rel, figure, peer, least in TARGETS:
        share = getattr(means[rel][OURS], figure) / getattr(means[rel][peer], figure)
        target = f"≥ {least:g}×, {'met' if share >= least else 'missed'}"
        verdicts.append([f"{figure} at {rel:.0e}", peer, f"{share:.3f}×", target])
    samples.print_table([OURS, "against", "reached", "target"], verdicts)
    if args.chart:
        draw(means[CHARTED], args.chart)


if __name__ == "__main__":
    main()
