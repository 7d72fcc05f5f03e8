"""The simulator, and the first step of each script in training/."""

# ruff: noqa: E402
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

torch = pytest.importorskip("torch")

import camera
import course
import dense_network
import drafts
import fit_demosaic
import fit_lambda
import fit_lens
import fit_schedule
import fit_soft
import fit_starts
import fit_takeover
import fit_tracer
import layers
import machine
import movement
import muon
import network
import parts
import quantise_dense
import train_dense
import train_finish
import train_gate
import trials

from istadeblur import psf
from istadeblur.methods.finish.stages import SHIPPED
from istadeblur.networks import dense as shipped
from istadeblur.networks.runtime import session
from istadeblur.observe import patterns


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    path = tmp_path_factory.mktemp("photos") / "astronaut.png"
    Image.fromarray(data.astronaut()).save(path)
    return [path]


@pytest.mark.parametrize("radius", [2, 3.7, 9])
def test_any_lens_spreads_light_about_as_far_as_its_disk(radius):
    for seed in range(20):
        weights = layers.Lens.any(np.random.default_rng(seed)).psf(radius)
        y, x = np.indices(weights.shape) - len(weights) // 2
        assert np.sqrt(2 * np.sum(weights * (y**2 + x**2))) == pytest.approx(radius, rel=0.25)
        assert np.hypot(np.sum(weights * y), np.sum(weights * x)) < 0.1


@pytest.mark.parametrize("kind", [*layers.STILL, *layers.MOVING])
def test_a_layered_shot_is_marked_with_its_blur(paths, kind):
    shot = layers.shoot(paths, np.random.default_rng(4), 64, kind)
    assert (shot.size.max() > 1.7) == (kind != "sharp")  # a lens in focus spreads light so far
    assert (shot.streak.max() > 0.5) == (kind in layers.MOVING)
    steps = [float(each.diff().square().mean()) for each in (shot.stored, shot.truth)]
    assert kind == "sharp" or steps[0] < steps[1]


def test_the_camera_blurs_with_the_psf_that_it_reports(paths):
    lopsided = np.array([[0, 0, 0, 0, 0], [0.6, 0, 0, 0, 0], [0, 0, 0, 0.1, 0.3]])
    fixed = {"scene": "day", "blur": "shake", "is_linear": False, "psf_at": lambda y, x: lopsided}
    shot = camera.shoot(paths[0], np.random.default_rng(1), 65, **fixed)
    right, flipped = (
        np.abs(ndimage.convolve(shot.truth, k[..., None]) - shot.stored / 255)[3:-3, 3:-3].mean()
        for k in (lopsided, lopsided[::-1, ::-1])
    )
    assert right < 0.02 < flipped


def test_a_movement_smears_as_the_psf_of_its_path_and_tells_its_moments():
    path = np.repeat([-3 - 1j, 0, 0, 3 + 1j, 2 - 2j, -2 + 2j], 56 * 4)  # still at each place
    layer = torch.as_tensor(np.float32(np.random.default_rng(0).random((1, 41, 41))))
    smeared, moments = movement.Movement(path, torch.ones(41, 41) + 0j).smeared(layer)
    weights = psf.traced(np.c_[path.imag, path.real])
    wanted = ndimage.convolve(layer[0].numpy(), weights)
    assert np.abs(smeared[0].numpy() - wanted).mean() < 0.02 < wanted.std() / 5
    squares = np.mean(abs(path) ** 2), np.mean(path**2).real, np.mean(path**2).imag
    assert moments[:, 20, 20].tolist() == pytest.approx(squares, abs=0.6)


def test_muon_evens_the_singular_values_and_keeps_the_axes():
    matrix = np.float32(np.random.default_rng(0).normal(size=(5, 9)) * np.c_[[1, 2, 4, 8, 16]])
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    evened = left.T @ muon.evened(torch.as_tensor(matrix)[None])[0].numpy() @ right.T
    assert evened == pytest.approx(np.eye(5), abs=0.35)


def test_a_stopped_course_goes_on_where_it_was(tmp_path, monkeypatch):
    monkeypatch.setattr(course, "SAVE_EVERY", 0)
    flags = f"photos --hours 1 --state {tmp_path / 'state.pt'}".split()
    asked, weights = course.options("", "", tmp_path).parse_args(flags), []
    for _ in range(2):
        layer = torch.nn.Conv2d(3, 2, 3)
        run = course.Course(layer, lambda x, layer=layer: layer(x).square().sum(), (1e-3, 1e-3))
        weights.append(next(run.run(iter([torch.ones(3, 5, 5)]), asked)).weight.detach())
    assert 0 < (weights[1] - weights[0]).abs().max() < 1e-4


def test_dense_training_goes_on_from_the_shipped_weights(paths, tmp_path, monkeypatch):
    for name, value in {"PATCH": 32, "BATCH": 2, "FIRST_SHOTS": 2, "VALIDATED": 1}.items():
        monkeypatch.setattr(train_dense, name, value)
    weights = tmp_path / "dense.onnx"
    weights.write_bytes(train_dense.WEIGHTS.read_bytes())
    flags = f"--hours 1e-5 --workers 1 --weights {weights} --state {weights}.pt"
    train_dense.main([str(paths[0].parent), *flags.split()])
    before, after = (dense_network.Whole(dense_network.Dense()) for _ in range(2))
    parts.resume(before, train_dense.WEIGHTS)
    parts.resume(after, weights)
    assert 0 < (after.network.entry.weight - before.network.entry.weight).abs().max() < 1e-3


def test_the_dense_network_is_rounded_to_integers_and_its_reader_cut_out(paths, tmp_path):
    examples = quantise_dense.shots(paths, range(2))
    quantise_dense.quantise(examples, *(files := (tmp_path / "a.onnx", tmp_path / "b.onnx")))
    feeds = shipped.feeds(examples[0].stored.numpy())
    (change, marks), [alone] = (session(each).run(None, feeds) for each in files)
    exact, _ = session(train_dense.WEIGHTS).run(None, feeds)
    assert 0 < np.std(change - exact) < 0.3 * np.std(exact)
    assert alone == pytest.approx(marks, abs=1e-4)


def test_the_finish_has_a_gradient_on_a_draft(paths, tmp_path):
    [made], finish = (
        train_finish.cached(paths, tmp_path, train_finish.example, 0),
        network.Network(),
    )
    finish.to(machine.DEVICE).load(SHIPPED)
    batch = train_finish.patches(6 * [machine.sent(made)], np.random.default_rng(0))
    loss = train_finish.loss_of(train_finish.unrolled(finish, batch), batch)
    loss.backward()
    assert loss < train_finish.loss_of(batch["x"], batch)
    assert finish.stages[0].entry.weight.grad.abs().max() > 0


def test_the_gates_products_give_the_error_of_any_blend(paths):
    [draft] = drafts.make(paths, drafts.KINDS.index("wrong"))
    products = torch.as_tensor(train_gate.example(draft)["products"])[None]
    closed = train_gate.errors(torch.zeros(1, 3, *products.shape[2:]), products)
    error = np.mean(np.square(draft["seen"] - draft["truth"], dtype="f4"))
    assert float(closed.mean()) - train_gate.UNSEEN**2 == pytest.approx(error, rel=0.15)


def test_the_finish_drafts_a_shot_of_the_camera(paths):
    [draft] = drafts.make(paths, drafts.KINDS.index("given"))
    assert np.corrcoef(draft["x"][0].ravel(), draft["truth"][0].ravel())[0, 1] > 0.8


def test_the_judge_is_shown_psfs_with_their_worth(paths, monkeypatch):
    monkeypatch.setattr(trials, "SIDES", {128: 1})
    tried = trials.try_psfs(*trials.shot(paths, 2))
    assert len(tried) > 2
    assert all(np.isfinite([each["share"], *each["measures"].values()]).all() for each in tried)


def test_a_tracers_numbers_are_priced_by_opposite_changes(paths, monkeypatch):
    monkeypatch.setattr(fit_starts, "SIDE", 160)
    *ways, gain, cost = fit_tracer.contrast(paths, fit_tracer.shake.LIGHTS, 1)
    assert np.abs(ways).tolist() == [1] * 5
    assert abs(gain) <= 1.5
    assert cost != 0


def test_the_takeover_is_shown_what_each_route_gains(paths, monkeypatch):
    monkeypatch.setattr(fit_takeover, "SIDE", 208)
    monkeypatch.setattr(fit_takeover, "pick", lambda shares, rng: "missed")
    measures, gains = fit_takeover.trial(fit_takeover.with_one_psf(paths, 2))
    assert measures["size 0.5"] > 0.5 > measures["streak"]
    assert min(gains) >= 0 < gains[1]


def test_lambda_is_tried_on_a_ladder_with_its_best_inside(paths, monkeypatch):
    monkeypatch.setattr(fit_lambda, "SIDE", 64)
    _, scores = fit_lambda.measure(paths, "tv", 0)
    assert 0 < scores.argmax() < len(scores) - 1


def test_a_schedule_gains_with_its_iterations(paths, monkeypatch):
    variational = fit_schedule.variational
    monkeypatch.setattr(variational.Variational, "_schedule", variational.Variational._schedule)
    shots = [fit_schedule.shot(paths[0], np.random.default_rng(0))]
    first, later = fit_schedule.decibels(variational._HURRIED, shots, (1, 8))
    assert later > first + 0.5


def test_a_lens_shows_its_signs(paths):
    signs = fit_lens.signs_of(fit_lens.shot(paths[0], "lens", np.random.default_rng(0)))
    assert len(signs) == len(fit_lens.lens.SIGN_WEIGHTS)


def test_a_soft_scene_shows_other_signs_than_a_blurred_one(paths):
    (soft, is_soft), (blurred, _) = (fit_soft.signs_of(paths, number) for number in (0, 2))
    assert is_soft
    assert np.dot(soft, patterns.SOFT_WEIGHTS) > 0 > np.dot(blurred, patterns.SOFT_WEIGHTS)


def test_a_raw_shot_is_restored_after_each_demosaicing(paths, monkeypatch):
    monkeypatch.setattr(fit_demosaic, "SIDE", 128)
    _, *scores = fit_demosaic.trial(paths[0], np.random.default_rng(0))
    assert min(scores) > 20
