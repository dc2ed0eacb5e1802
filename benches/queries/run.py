"""Times whole queries in hsz and in other engines, checks the answers, and prints the ratios.

Times are the best of several warm runs. A wrong answer ends the run; a missed target does not.
"""

import argparse
import tempfile
from pathlib import Path

import against_itself
import against_peers
import out_of_core
from driver import REL, Shell
from fields import HURRICANE, OCEAN, Flow, Shape, generate, parse_shape


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("hsz", type=Path, help="the hsz binary, from a release build")
    for name, shape in [("hurricane", HURRICANE), ("ocean", OCEAN)]:
        add(f"--{name}", type=Path, metavar="DIR", help="has u.f32 and v.f32; default: generated")
        default = "x".join(map(str, shape))
        add(f"--{name}-shape", type=parse_shape, default=default, metavar=default)
    add("--threads", type=int, default=2, help="of each SQL engine; default: 2")
    add("--repeats", type=int, default=15, help="of each hsz query; default: 15")
    add("--scratch", type=Path, metavar="DIR", help="for files, which are removed afterwards")
    add("--out-of-core", type=int, metavar="SIDE", help="run only the case of a large cube")
    args = parser.parse_args()
    if (len(args.hurricane_shape), len(args.ocean_shape)) != (3, 2):
        parser.error("hurricane has three axes, and ocean two")
    return args


def main() -> None:
    args = arguments()
    shell = Shell(args.hsz.resolve(), args.threads, args.repeats)
    with tempfile.TemporaryDirectory(dir=args.scratch) as scratch:

        def flow(name: str, folder: Path | None, shape: Shape) -> Flow:
            found = Flow(folder, shape) if folder else generate(Path(scratch, name), shape)
            print(f"{name}: {found.shape_text()}, {folder or 'generated'}")
            return found

        print(f"--rel {REL:g}, {args.threads} threads")
        hurricane = flow("hurricane", args.hurricane, args.hurricane_shape)
        packed = Path(scratch, "hurricane.hsz").resolve()
        shell.compress(hurricane, packed)
        if args.out_of_core:
            out_of_core.run(shell, hurricane, packed, args.out_of_core)
        else:
            ocean = flow("ocean", args.ocean, args.ocean_shape)
            against_peers.run(shell.with_table("sim", packed), hurricane, packed)
            against_itself.run(shell, hurricane, packed, ocean)
    print("\nAll answers agree within the error bound.")


if __name__ == "__main__":
    main()
