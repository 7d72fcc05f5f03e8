"""Refit the judge of PSFs: python training/fit_judge.py FOLDER CACHE [--shots 2000].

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

MEMBERS = 4  # networks from different starts, whose mean is steadier than any one
WORST_SHARE = -0.4  # how harmful a harmful PSF is does not matter
MOST_TONE_GAIN = 1.5  # decibels; likewise
SCALES = np.array([3, 1])  # an amount's errors are smaller numbers than a tone's
RANKING = 1.0  # the weight of the differences within a shot, which alone decide the choice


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
    psfs = cached(cache / f"psfs_{number}.pickle", lambda: trials.try_psfs(paths, number))
    solve = partial(trials.try_solves, paths, number, psfs)
    return psfs, cached(cache / f"solves_{number}.pickle", solve)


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
    first = np.hstack([first for first, _ in members])
    first = np.vstack([first[:-1] / spread[:, None], first[-1] - mean / spread @ first[:-1]])
    bias = sum(second[-1] for _, second in members)
    return first, np.vstack([*(second[:-1] for _, second in members), bias]) / MEMBERS


def solve_targets(solved: dict) -> list[float]:
    """The logarithm of the best allowance, the best amount there, and the gain of linear light."""
    rungs = np.log(trials.ALLOWANCES)
    fine = np.linspace(rungs[0], rungs[-1], 40)
    curves = interpolate.CubicSpline(rungs, solved["scores"], axis=1)(fine)
    tone = curves.max(1).argmax()
    best = np.average(fine, weights=np.exp((curves[tone] - curves.max()) / 0.1))
    lead = np.clip(curves[1].max() - curves[0].max(), -MOST_TONE_GAIN, MOST_TONE_GAIN)
    return [best, np.interp(best, rungs, solved["amounts"][tone]), lead]


def fit_all(shots: list) -> dict[str, np.ndarray]:
    rows = [(number, row) for number, (psfs, _) in enumerate(shots) for row in psfs]
    rows = [(number, row) for number, row in rows for _ in range(row["count"])]
    names = sorted(rows[0][1]["measures"])
    x = np.array([[row["measures"][name] for name in names] for _, row in rows])
    limits = np.quantile(x, [0.002, 0.998], axis=0)  # it is not asked about what it has not seen
    shares = np.clip([[row["share"]] for _, row in rows], WORST_SHARE, 1)
    stored = {"names": np.array(names), "range": limits}
    groups = np.array([number for number, _ in rows])
    stored["psf in"], stored["psf out"] = fit(x.clip(*limits), shares, groups, 20, 8)
    solves = [solved for _, solved in shots if solved]
    x = np.array([[solved["measures"][name] for name in names] for solved in solves]).clip(*limits)
    y, apart = np.array([solve_targets(solved) for solved in solves]), np.arange(len(x))
    usual = [solved["usual"] for solved in solves]
    stored["lambda in"], stored["lambda out"] = fit(np.c_[x, usual], y[:, :1], apart, 10, 10)
    stored["solve in"], second = fit(x, y[:, 1:] * SCALES, apart, 12, 10)
    return stored | {"solve out": second / SCALES}


def report(stored: dict[str, np.ndarray], shots: list) -> None:
    chosen, best, called_sharp, is_sharp, lost = [], [], [], [], []
    for psfs, solved in shots:
        found = [row for row in psfs if row["origin"] != "true"]
        psfs = psfs[:1] + [
            r for r in found if support.spread(r["psf"].weights) >= search.LEAST_SPREAD
        ]
        expected = [judge.predict(stored, "psf", row["measures"])[0] for row in psfs]
        chosen.append(psfs[np.argmax(expected)]["share"])
        best.append(max(row["share"] for row in psfs))
        called_sharp.append(np.argmax(expected) == 0 and expected[0] > search.DOUBTFUL)
        is_sharp.append(psfs[0]["share"] > 0.5)
        if solved and (scores := solved["scores"]).max() > 0.5:
            _, lead = judge.predict(stored, "solve", solved["measures"])
            [allowance] = judge.predict(stored, "lambda", solved["measures"], solved["usual"])
            rungs = np.log(trials.ALLOWANCES)
            reached = (
                np.interp(allowance, rungs, scores[int(lead > search.LINEAR_LEAD)]),
                np.interp(0, rungs, scores[0]),
            )
            lost.append(scores.max() - np.array(reached))
    chosen, best, called_sharp, is_sharp = map(np.array, (chosen, best, called_sharp, is_sharp))
    figures = {
        "Blurred shots: share of the gain with the chosen PSF": chosen[~is_sharp],
        "The same with the best PSF at hand": best[~is_sharp],
        "Blurred shots that are called sharp": called_sharp[~is_sharp],
        "Sharp shots that are called sharp": called_sharp[is_sharp],
        "Shots that the chosen PSF would harm": chosen < -0.1,
        "dB under the best tone and lambda": np.array(lost)[:, 0],
        "The same in stored values, with no allowance": np.array(lost)[:, 1],
    }
    print(f"| On {len(shots)} held-out shots | Mean |\n|---|---|")
    print("\n".join(f"| {name} | {values.mean():.2f} |" for name, values in figures.items()))


def main() -> None:
    paths, cache, numbers = arguments(__doc__, shots=2000)
    with ProcessPoolExecutor() as pool:
        shots = list(pool.map(partial(trials_of, paths, cache), numbers))
    held_out = [photos.is_held_out(number, paths) for number in range(len(shots))]
    parts = [[s for s, held in zip(shots, held_out, strict=True) if held == h] for h in (0, 1)]
    report(fit_all(parts[0]), parts[1])
    np.savez(judge.WEIGHTS, **fit_all(shots))


if __name__ == "__main__":
    main()
