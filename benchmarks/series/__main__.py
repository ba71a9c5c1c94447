"""Series: what `across` gains and keeps, and the speed and coverage of stacks of decays."""

import sys
import warnings
from collections.abc import Callable, Iterator

import bpinn
from benchmarks.harness import parser
from benchmarks.series import decays
from benchmarks.series.time_lapses import SCENES, time_lapse


def main() -> int:
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", metavar="CASE")
    options.add_argument("--side", type=int, default=128, help="of the picture of decays")
    options.add_argument("--seed", type=int, default=10, help="of the time-lapses")
    options.add_argument("--regions", action="store_true", help="also test squares in them")
    given = options.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", bpinn.ResultWarning)

    def lapses(motion: str) -> Iterator[bool]:
        for number, kind in enumerate(SCENES):
            yield from time_lapse(
                kind, motion, given.seed + number, given.out, regions=given.regions
            )

    cases: dict[str, Callable[[], Iterator[bool]]] = {
        "drift": lambda: lapses("drift"),
        "bleaching": lambda: lapses("bleaching"),
        "two_ways": lambda: lapses("two ways"),
        "unrelated": lambda: lapses("unrelated"),
        "coverage": decays.coverage,
        "picture": lambda: decays.picture(given.side, given.out),
        "stopped_flow": lambda: decays.stopped_flow(given.data, given.out),
    }
    met = [one for name in given.only or cases for one in cases[name]()]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
