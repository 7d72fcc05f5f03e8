"""Refit the judge of PSFs: python training/fit_judge.py FOLDER CACHE [--shots 2600].

Each shot's trials are kept in CACHE, so a run that is stopped goes on where it was. Empty CACHE
after a change to the camera, the search or the evidence. The result replaces judge.npz.
"""

import argparse
import pickle
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import photos
import trials
from scipy import interpolate, optimize

from istadeblur.estimate import judge, search, support
from istadeblur.psf import Psf

MEMBERS = 4  # networks from different starts, whose mean is steadier than any one
# Hidden units, and the price of their weights.
COMMON, SHAPE, TRACE = (32, 16), (30, 12), (16, 16)
SHARP, LAMBDA, SOLVE = (12, 12), (10, 10), (14, 10)
WORST_SHARE = -0.4  # how harmful a harmful PSF is does not matter
MOST_GAIN = 1.5  # decibels; likewise
GUESSING = 0.4  # decibels, that the judge's tone and lambda usually fall short of the best
SCALES = np.array([3, 1, 1])  # an amount's errors are smaller numbers than a tone's
RANKING = 2.0  # the weight of the differences within a shot, which alone decide the choice


def arguments(about: str, shots: int) -> tuple[list[Path], Path, range]:
    """From the command line: the photos, the cache, and the numbers of the shots."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cache", type=Path)
    parser.add_argument("--shots", type=int, default=shots)
    options = parser.parse_args()
    options.cache.mkdir(parents=True, exist_ok=True)
    return photos.paths_in(options.folder), options.cache, range(options.shots)


def cached(path: Path, make):
    if not path.exists():
        path.with_suffix(".part").write_bytes(pickle.dumps(make()))
        path.with_suffix(".part").replace(path)
    return pickle.loads(path.read_bytes())


def trials_of(paths: list[Path], cache: Path, number: int) -> tuple[list[dict], dict | None]:
    def tried() -> tuple[list[dict], dict | None]:
        shot = trials.shot(paths, number)
        starts = trials.RACERS if number >= trials.RACES else trials.STARTS
        psfs = trials.try_shapes(*shot) if number < 0 else trials.try_psfs(*shot, starts)
        return psfs, trials.try_solves(*shot, psfs)

    return cached(cache / f"{number}.pickle", tried)


def fit(x, y, groups, units: int, decay: float) -> tuple[np.ndarray, np.ndarray]:
    """One hidden layer of tanh, by L-BFGS on a robust loss. Returns the two matrices."""
    mean, spread = x.mean(0), x.std(0) + 1e-3
    inputs, sizes = np.c_[(x - mean) / spread, np.ones(len(x))].astype("f4"), np.bincount(groups)
    split = inputs.shape[1] * units

    def unpack(flat):
        return flat[:split].reshape(-1, units).astype("f4"), flat[split:].reshape(units + 1, -1)

    def loss(flat):
        first, second = unpack(flat)
        hidden = np.c_[np.tanh(inputs @ first), np.ones(len(x))]
        errors = hidden @ second - y
        common = np.stack([np.bincount(groups, e)[groups] / sizes[groups] for e in errors.T], 1)
        roots = [np.sqrt(0.1 + e**2) for e in (errors, errors - common)]
        within = RANKING * (errors - common) / roots[1]
        within -= np.stack([np.bincount(groups, w)[groups] / sizes[groups] for w in within.T], 1)
        slope = errors / roots[0] + within
        back = (slope @ second[:-1].T * (1 - hidden[:, :-1] ** 2)).astype("f4")
        gradient = np.r_[(inputs.T @ back).ravel(), (hidden.T @ slope).ravel()] + 2 * decay * flat
        return roots[0].sum() + RANKING * roots[1].sum() + decay * flat @ flat, gradient

    members = []
    for seed in range(MEMBERS):
        start = np.random.default_rng(seed).normal(0, 0.1, split + (units + 1) * y.shape[1])
        options = {"method": "L-BFGS-B", "jac": True, "options": {"maxiter": 300}}
        members.append(unpack(optimize.minimize(loss, start, **options).x))
    first, second = mean_of(members)
    first = np.vstack([first[:-1] / spread[:, None], first[-1] - mean / spread @ first[:-1]])
    return np.float32(first), np.float32(second)


def mean_of(networks: list[tuple]) -> tuple[np.ndarray, np.ndarray]:
    """As one wider network."""
    firsts, seconds = zip(*networks, strict=True)
    rows = [*(each[:-1] for each in seconds), sum(each[-1] for each in seconds)]
    return np.hstack(firsts), np.vstack(rows) / len(networks)


def solve_targets(solved: dict) -> list[float]:
    """The logarithm of the best allowance, and the best amount there; and two gains."""
    rungs = np.log(trials.ALLOWANCES)
    fine = np.linspace(rungs[0], rungs[-1], 40)
    curves = interpolate.CubicSpline(rungs, solved["scores"], axis=1)(fine)
    tone = curves.max(1).argmax()
    best = np.average(fine, weights=np.exp((curves[tone] - curves.max()) / 0.1))
    gains = curves[1].max() - curves[0].max(), solved["exact"] - curves.max() + GUESSING
    amount = np.interp(best, rungs, solved["amounts"][tone])
    return [best, amount, *np.clip(gains, -MOST_GAIN, MOST_GAIN)]


def fit_all(shots: list) -> dict[str, np.ndarray]:
    rows = [(number, row) for number, (psfs, _) in enumerate(shots) for row in psfs]
    rows = [(number, row) for number, row in rows for _ in range(row["count"])]
    names, groups = sorted(rows[0][1]["measures"]), np.array([number for number, _ in rows])
    x = np.array([[row["measures"][name] for name in names] for _, row in rows])
    limits = np.quantile(x, [0.002, 0.998], axis=0)  # it is not asked about what it has not seen
    stored, x = {"names": np.array(names), "range": limits}, x.clip(*limits)
    shares = np.clip([[row["share"]] for _, row in rows], WORST_SHARE, 1)
    experts = np.array([judge.expert_on(row["psf"]) for _, row in rows])
    # Shake is what most people bring, so a shape that passes for one counts twice.
    counts = 1 + (experts == "shape") * [row["blur"] == "shake" for _, row in rows]

    def fit_shares(among: np.ndarray, size: tuple[int, float]) -> tuple[np.ndarray, np.ndarray]:
        own = np.repeat(np.arange(len(x)), counts * among)
        return fit(x[own], shares[own], groups[own], *size)

    common = fit_shares(experts != "sharp", COMMON)  # it alone has weighed one against the other
    for name, size in ("shape", SHAPE), ("trace", TRACE):
        members = [common, fit_shares(experts == name, size)]
        stored[f"{name} in"], stored[f"{name} out"] = mean_of(members)
    sharp = np.clip([[shots[number][0][0]["share"]] for number in groups], 0, 1)
    # The races are all shaken, and would make any blur seem likelier than it is.
    fair = ~np.array([trials.is_race(psfs) for psfs, _ in shots])[groups]
    stored["sharp in"], stored["sharp out"] = fit(
        x[fair], sharp[fair], np.arange(fair.sum()), *SHARP
    )
    solves = [solved for _, solved in shots if solved]
    x = np.array([[solved["measures"][name] for name in names] for solved in solves]).clip(*limits)
    y, apart = np.array([solve_targets(solved) for solved in solves]), np.arange(len(x))
    usual = [solved["usual"] for solved in solves]
    stored["lambda in"], stored["lambda out"] = fit(np.c_[x, usual], y[:, :1], apart, *LAMBDA)
    stored["solve in"], second = fit(x, y[:, 1:] * SCALES, apart, *SOLVE)
    return stored | {"solve out": second / SCALES}


def chosen_share(stored: dict[str, np.ndarray], psfs: list[dict]) -> float | None:
    """The true share of the blur that the search would take, if it takes any."""
    found = [row for row in psfs if row["origin"] not in trials.GIVEN]
    weighed = [
        (judge.Candidate.of(row["psf"], row["measures"], stored), row["share"])
        for row in found
        if support.spread(row["psf"].weights) >= search.LEAST_SPREAD
    ]
    best, share = max(weighed, key=lambda pair: pair[0].share, default=(None, None))
    return share if best and best.is_of_use else None


def decibels(stored: dict[str, np.ndarray], solved: dict) -> float:
    """Of the solve that the judge would choose."""
    family = next((name for name in judge.FAMILIES if solved["measures"][name]), "shake")
    chosen = judge.Candidate.of(Psf(np.ones((1, 2)), family, ""), solved["measures"], stored)
    [allowance] = judge.predict(stored, "lambda", solved["measures"], solved["usual"])
    rough = np.interp(allowance, np.log(trials.ALLOWANCES), solved["scores"][int(chosen.is_linear)])
    return solved["exact"] if chosen.is_exact else rough


def report(stored: dict[str, np.ndarray], shots: list) -> None:
    chosen = np.array([chosen_share(stored, psfs) for psfs, _ in shots], float)
    as_is = np.array([psfs[0]["share"] for psfs, _ in shots])
    at_hand = ([row for row in psfs if row["origin"] not in trials.GIVEN] for psfs, _ in shots)
    best = np.array([max(row["share"] for row in rows) for rows in at_hand])
    is_sharp, is_left = as_is > 0.5, np.isnan(chosen)
    solves = [solved for _, solved in shots if solved and solved["scores"].max() > 0.5]
    most = np.array([max(each["scores"].max(), each["exact"]) for each in solves])
    figures = {
        "Blurred shots: share of the gain with the choice": np.where(is_left, as_is, chosen)[
            ~is_sharp
        ],
        "The same with the best PSF at hand": best[~is_sharp],
        "Left blurred, though a PSF at hand had half the gain": is_left[~is_sharp & (best > 0.5)],
        "Sharp shots that are left alone": is_left[is_sharp],
        "Shots that the chosen PSF would harm": chosen < -0.1,
        "dB under the best tone and lambda": most - [decibels(stored, each) for each in solves],
        "The same if every PSF were taken as exact": most - [each["exact"] for each in solves],
    }
    print(f"| On {len(shots)} held-out shots | Mean |\n|---|---|")
    print("\n".join(f"| {name} | {values.mean():.2f} |" for name, values in figures.items()))


def main() -> None:
    paths, cache, numbers = arguments(__doc__, shots=2600)
    numbers = [*range(-len(numbers), len(numbers)), *(trials.RACES + n for n in numbers[::3])]
    with ProcessPoolExecutor() as pool:
        shots = list(pool.map(partial(trials_of, paths, cache), numbers))
    held_out = [photos.is_held_out(number, paths) for number in numbers]
    parts = [[s for s, held in zip(shots, held_out, strict=True) if held == h] for h in (0, 1)]
    report(fit_all(parts[0]), parts[1])
    np.savez(judge.WEIGHTS, **fit_all(shots))


if __name__ == "__main__":
    main()
