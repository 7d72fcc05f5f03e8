"""The learned stage for a blur that differs at every pixel."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scenes import PORTRAIT, ROOT, blurred, leaves, load, psnr, save, to_bytes
from scipy import ndimage

from istadeblur import psf, restore
from istadeblur.estimate import search, takeover
from istadeblur.estimate.frame import Finding
from istadeblur.imaging.dense import Dense
from istadeblur.networks import bank, dense
from istadeblur.observe.blur_map import BlurMap
from istadeblur.observe.observation import Layer, Observation


def defocused(sharp, radius):
    return ndimage.convolve(sharp**2.2, psf.disk(radius).weights, axes=(0, 1)) ** (1 / 2.2)


@pytest.fixture
def three_depths(rng):
    """Sharp on the left; then radii of 2.5 and of 5."""
    sharp = leaves((151, 363), rng)
    parts = sharp[:, :120], defocused(sharp, 2.5)[:, 120:240], defocused(sharp, 5)[:, 240:]
    return sharp, to_bytes(blurred(np.hstack(parts), 0, 0.003))


def test_each_filter_of_the_bank_undoes_its_disk_and_keeps_the_mean():
    for (radius, _), change in zip(
        bank.ON_LIGHT, bank.spectra(bank.ON_LIGHT, (128, 128)), strict=True
    ):
        passed = np.fft.rfft2(psf.wrap(psf.disk(radius).weights, (128, 128))).real
        assert change[0, 0] == pytest.approx(0, abs=1e-5)
        after, before = (
            abs(1 - each[passed > 0.3]).mean() for each in ((1 + change) * passed, passed)
        )
        assert after < before / (3 if radius <= 3 else 1)  # wide filters are cut short


def test_the_map_reads_each_places_radius(three_depths):
    found = BlurMap.of(Observation(Layer(three_depths[1][..., None], 255)), ())
    radii = [np.median(found.radius[:, left : left + 9]) for left in (3, 18, 33)]
    assert radii[0] < 1.2
    assert radii[1:] == pytest.approx([2.5, 5], rel=0.3)


def test_each_depth_gains_and_no_solver_runs(shell, three_depths):
    sharp, seen = three_depths
    Image.fromarray(seen).save("in.png")
    asked = "--json --save-psf one.npy --report a.html --plot a.svg"
    [record] = shell(f"restore in.png --field dense {asked}").records
    result = load("in_restored.png")
    for part in np.s_[:, 130:230], np.s_[:, 250:]:
        assert psnr(result[part], sharp[part]) > psnr(seen[part], sharp[part]) + 2
    assert psnr(result[:, :100], seen[:, :100] / 255) > 38
    assert (record["psf"], record["iterations"], record["flags"]) == ("dense", 0, "--field dense")
    assert len(Path("in_restored.csv").read_text().splitlines()) == 2
    assert np.load("one.npy").sum() == pytest.approx(1)
    assert "The blur, place by place" in Path("a.html").read_text()
    assert "pixels across</text>" in Path("a.svg").read_text().partition("Before")[2]


def test_tiles_leave_no_seam(monkeypatch):
    seen = to_bytes(np.tile(blurred(defocused(PORTRAIT, 3), 0, 0.003), (1, 5, 1)))

    def restored(tile):
        monkeypatch.setattr(Dense, "even_over", tile)
        return restore(seen, field="dense", channel_axis=-1).image / 255

    # Integers round differently in each tile, but no more so at the cut.
    apart, cut = (restored(600) - restored(2000)) ** 2, seen.shape[1] // 2
    assert 0 < apart[:, cut - 8 : cut + 8].mean() < 3 * apart.mean()
    monkeypatch.setattr(dense, "SHIPPED", ROOT / "training/dense.onnx")
    assert 55 < psnr(restored(600), restored(2000)) < 200


def test_an_enlarged_picture_gains_as_much():
    seen = blurred(defocused(PORTRAIT, 4), 0, 0.002)
    gains = []
    for zoom in (1, 3):
        large, truth = (ndimage.zoom(each, (zoom, zoom, 1)) for each in (seen, PORTRAIT))
        result = restore(to_bytes(large), field="dense", channel_axis=-1).image
        gains.append(psnr(result, truth) - psnr(large, truth))
    assert gains[1] > 0.7 * gains[0] > 1


def test_each_frame_of_a_series_gets_its_own_reduced_copy():
    seen = blurred(defocused(PORTRAIT, 4), 0, 0.002)[:100]
    frame = to_bytes(ndimage.zoom(seen, (3, 3, 1)))
    alone = restore(frame, field="dense", channel_axis=-1).image
    frames = np.stack([frame, frame // 8, frame])
    series = restore(frames, field="dense", channel_axis=-1, axes="TYX", reference=frames)
    assert np.array_equal(series.image[0], series.image[2])
    assert psnr(series.image[0], alone / 255) > 50 > 40 > psnr(frame, alone / 255)
    assert series.image[1].mean() == pytest.approx(frames[1].mean(), abs=1)
    assert 20 < series.psnr < 45


def test_with_no_flags_a_soft_subject_is_restored_and_a_soft_background_is_not(shell, rng):
    sharp, subject = leaves((200, 270), rng), np.s_[60:, 70:200]
    soft, is_subject = defocused(sharp, 3.5), np.zeros(sharp.shape, bool)
    is_subject[subject] = True
    save("missed.png", blurred(np.where(is_subject, soft, sharp), 0, 0.003))
    save("meant.png", blurred(np.where(is_subject, sharp, soft), 0, 0.003))
    found = [shell(f"restore {name}.png --json").records[0]["psf"] for name in ("missed", "meant")]
    assert found == ["dense", "none"]
    after, before = (
        psnr(load(f"missed{tag}.png")[subject], sharp[subject]) for tag in ("_restored", "")
    )
    assert after > before + 2
    shell("restore missed.png --field dense --keep-sharp -o again.png")
    assert np.array_equal(load("again.png"), load("missed_restored.png"))
    assert np.array_equal(load("again.png")[:30], load("missed.png")[:30])


def test_a_soft_subject_is_restored_without_the_bokeh_behind_it(shell, rng):
    sharp, subject = leaves((200, 330), rng), np.s_[50:, 90:240]
    seen = defocused(sharp, 8)
    seen[subject] = defocused(sharp, 2.5)[subject]
    save("in.png", blurred(seen, 0, 0.003))
    blur_map = BlurMap.of(Observation(Layer(load("in.png")[..., None], 1)), ())
    assert (blur_map.subject, blur_map.has_bokeh) == (pytest.approx(2.5, rel=0.3), True)
    shell("restore in.png --field dense --keep-sharp")
    before, after = load("in.png"), load("in_restored.png")
    assert psnr(after[subject], sharp[subject]) > psnr(before[subject], sharp[subject]) + 2
    shell("restore in.png --field dense -o all.png")
    kept, undone = (psnr(each[:, :70], before[:, :70]) for each in (after, load("all.png")))
    assert kept > undone + 6


def test_a_measurement_meets_no_network(shell):
    np.save("in.npy", PORTRAIT[..., 0])
    ran = shell("restore in.npy --field dense")
    assert (ran.code, "--kind photo" in ran.err) == (1, True)


@pytest.mark.parametrize("flag", ["--noise 0.01", "--linear", "--boundary zero", "--lambda 1"])
def test_a_flag_that_it_would_ignore_is_refused(shell, flag):
    save("in.png", PORTRAIT)
    ran = shell(f"restore in.png --field dense {flag}")
    assert (ran.code, f"leave out {flag.split()[0]}" in ran.err) == (2, True)


def rolled(sharp, degrees):
    """A short streak, and a turn about the frame's middle."""
    moments = np.linspace(-0.5, 0.5, 15)
    turned = (
        ndimage.rotate(sharp**2.2, degrees * t, reshape=False, mode="reflect") for t in moments
    )
    moved = (
        ndimage.shift(each, (0, 6 * t), mode="reflect")
        for each, t in zip(turned, moments, strict=True)
    )
    return np.mean(list(moved), 0).clip(0) ** (1 / 2.2)


def test_a_short_shake_that_no_psf_fits_is_undone_unasked(shell, rng):
    sharp = leaves((200, 270), rng)
    save("in.png", blurred(rolled(sharp, 3), 0, 0.003))
    [record] = shell("restore in.png --json").records
    assert (record["psf"], record["warnings"]) == ("dense", [])
    assert psnr(load("in_restored.png"), sharp) > psnr(load("in.png"), sharp) + 2


def test_a_thing_that_moved_is_restored_when_asked(rng):
    ground, thing = leaves((160, 220), rng) ** 2.2, leaves((160, 220), rng) ** 2.2
    y, x = np.indices(ground.shape)
    cover, streak = 1.0 * (np.hypot((y - 80) / 55, (x - 110) / 35) < 1), psf.motion(13, 10).weights
    seen = ground * (1 - ndimage.convolve(cover, streak)) + ndimage.convolve(cover * thing, streak)
    seen = to_bytes(blurred(seen ** (1 / 2.2), 0, 0.003))
    sharp = (ground + cover * (thing - ground)) ** (1 / 2.2)
    result = restore(seen, field="dense").image
    assert psnr(result, sharp) > psnr(seen, sharp) + 1.5
    assert psnr(result[:, :40], seen[:, :40] / 255) > 45


def test_a_pan_is_left_but_not_called_sharp(rng):
    sharp, subject = leaves((200, 270), rng), np.s_[60:150, 90:180]
    seen = ndimage.convolve(sharp, psf.motion(14, 0).weights)
    seen[subject] = sharp[subject]
    seen = to_bytes(blurred(seen, 0, 0.003))
    missed = Finding(psf.identity(), share=0.9)
    found = takeover.best_route(missed, Observation(Layer(seen[..., None], 255)), ())
    assert (found.psf.is_identity, found.model, found.warnings) == (True, None, (search.UNTOLD,))


def test_the_shipped_integers_stay_near_the_trained_floats(three_depths, monkeypatch):
    colours = np.stack([three_depths[1] / 255] * 3)
    rounded, _ = dense.run(colours)
    monkeypatch.setattr(dense, "SHIPPED", ROOT / "training/dense.onnx")
    exact, _ = dense.run(colours)
    assert np.std(rounded - exact) < 0.2 * np.std(exact)


def test_the_reader_marks_as_the_whole_network_does(three_depths):
    colours = np.stack([three_depths[1] / 255] * 3)
    assert dense.read(colours) == pytest.approx(dense.run(colours)[1], abs=1e-4)


@pytest.mark.parametrize(("blur", "family"), [(psf.motion(45, 5), "shake"), (psf.disk(3), "dense")])
def test_the_map_settles_a_tie_between_a_round_blur_and_a_shake(rng, blur, family):
    sharp = leaves((200, 270), rng)
    seen = ndimage.convolve(sharp, blur.weights)
    seen[:, :60] = ndimage.convolve(sharp, psf.disk(5).weights)[:, :60]  # so no one size fits
    rival = Finding(psf.Psf(blur.weights, "shake", ""), share=0.8)
    tied = Finding(psf.gaussian((2,)), share=0.4, rival=rival)
    observation = Observation(Layer(to_bytes(blurred(seen, 0, 0.003))[..., None], 255))
    assert takeover.best_route(tied, observation, ()).psf.family == family


@pytest.mark.parametrize(("streak", "route"), [(0, "dense"), (0.9, "psf")])
def test_a_close_call_about_a_streak_goes_to_the_psf(streak, route):
    assert takeover.choose(1.9, 2.2, {"none": 0, "streak": streak}) == route
