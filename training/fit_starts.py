"""Choose the tracer's scouts, and price trusting them: fit_starts.py PHOTOS CACHE [--shots N].

It prints shake.SCOUTS, and what each value of search.CREDIBLE would cost and save.
"""

from functools import partial
from pathlib import Path

import camera
import numpy as np
import trials
from fit_judge import arguments, cached
from views import between

from istadeblur.estimate import search, shake
from istadeblur.estimate.pyramid import Pyramid
from istadeblur.psf import Psf

SIDE = 512
CLUES = {start.clue.name: start.clue for start in shake.STARTS}


def shaken(paths: list[Path], number: int, **fixed: object) -> camera.Shot:
    rng = np.random.default_rng([number, 2])
    fixed |= {"blur": "shake", "length": between(10, 90, rng), "zoom": between(0.9, 1.6, rng)}
    return camera.shoot(paths[number % len(paths)], rng, SIDE, **fixed)


def traced(paths: list[Path], number: int) -> dict[tuple, tuple]:
    """For each start: its candidate, and that one's true share of the gain."""
    shot = shaken(paths, number)
    judge = search.judge_of(Pyramid(shot.frame()))
    found = {}
    for start in shake.starts_for(judge.pyramid, None):
        weights = shake.Trace.rough(judge.pyramid, start).at_full_size()
        name = start.clue.name, start.kernel_size, start.as_light
        worth = trials.share_of_gain(weights, shot.psf)
        found[name] = judge.weigh(Psf(weights, "shake", "")), max(worth, 0)
    return found


def best(shot: dict, names: list[tuple]) -> tuple[float, float]:
    """The chosen PSF's true share, and the judge's."""
    candidate, worth = max((shot[name] for name in names), key=lambda pair: pair[0].share)
    return worth, candidate.share


def chosen_scouts(shots: list[dict]) -> list[tuple]:
    """The judge's share counts too, since the true one alone is noisy."""
    scouts = []

    def merit(name: tuple) -> float:
        return sum(sum(best(shot, [*scouts, name])) for shot in shots)

    for _ in shake.SCOUTS:
        scouts.append(max(shots[0], key=merit))
    return scouts


def searched(shot: dict, scouts: list[tuple], credible: float) -> tuple[float, int]:
    """The true share, and how many starts ran."""
    names = {shake.Start(CLUES[name[0]], *name[1:]): name for name in shot}
    scouted = {start: shot[name][0] for start, name in names.items() if name in scouts}
    rest = [names[each] for each in search.worth_trying([*names], scouted, credible=credible)]
    return best(shot, scouts + rest)[0], len(scouts + rest)


def main() -> None:
    paths, cache, numbers = arguments(__doc__, shots=130)
    shots = [cached(cache / f"{n}.pickle", partial(traced, paths, n)) for n in numbers]
    shots = [shot for shot in shots if len(shot) == max(map(len, shots))]  # grey has fewer starts
    scouts, everyone = chosen_scouts(shots), np.mean([best(shot, [*shot])[0] for shot in shots])
    print(*scouts, "| Credible | Share of the gain | Starts |", "|---|---|---|", sep="\n")
    print(f"| never | {everyone:.3f} | {len(shots[0])} |")
    for credible in 0.65, 0.5, 0.35:
        share, count = np.mean([searched(shot, scouts, credible) for shot in shots], 0)
        print(f"| {credible} | {share:.3f} | {count:.1f} |")


if __name__ == "__main__":
    main()
