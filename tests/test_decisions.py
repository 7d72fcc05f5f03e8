"""Each decision is a row in a table. No pixel is made here."""

from dataclasses import replace

import numpy as np
import pytest

from istadeblur import psf
from istadeblur.decide.planning import decide
from istadeblur.errors import InputError, UsageError
from istadeblur.estimate.frame import Finding
from istadeblur.imaging.dense import Dense
from istadeblur.observe.blur_map import BlurMap
from istadeblur.observe.camera import Camera
from istadeblur.observe.kind import Kind, Signs, guess_kind
from istadeblur.observe.measurements import Levels, Measurements
from istadeblur.observe.observation import Layer, Observation
from istadeblur.settings.request import Request

ROUND = Finding(psf.gaussian((2,)))
SHAKE = Finding(psf.shake(15), is_rough=True, is_linear=True)
DOUBTED = replace(SHAKE, amount=0.4, share=0.1)
DENSE = Finding.of_field(Dense.of(4, 1, psf.disk(4)))
COUNTS = {"is_counts": True, "camera": Camera(offset=100.0, gain=2.0, read_noise=3.0)}


def planned(kind, flags, finding=ROUND, **facts):
    levels = Levels(0.5, 0.2)
    measured = Measurements(Kind(kind), stored=levels, light=levels, **facts)
    return decide(Request.of(dict(flags)), measured, finding)


@pytest.mark.parametrize(
    ("kind", "flags", "finding", "stages"),
    [
        ("photo", {}, ROUND, "Lamps KeepSharp Finish"),
        ("document", {}, SHAKE, "Lamps KeepSharp Finish"),
        ("photo", {}, DOUBTED, "Blend Lamps KeepSharp Finish"),
        ("photo", {}, replace(DOUBTED, share=0.3), "Lamps KeepSharp Finish"),
        ("photo", {"finish": "none"}, replace(DOUBTED, share=0.3), "Blend Lamps KeepSharp"),
        ("photo", {"amount": 1}, DOUBTED, "Lamps KeepSharp Finish"),
        ("photo", {"lam": 1e-3}, ROUND, "Lamps"),
        ("photo", {"lam": 1e-3, "finish": "learned"}, ROUND, "Lamps Finish"),
        ("photo", {"finish": "none", "keep_sharp": False}, ROUND, "Lamps"),
        ("photo", {"noise_model": "poisson"}, ROUND, "Lamps KeepSharp"),
        ("photo", {}, DENSE, "DensePass"),
        ("photo", {"amount": 0.5}, DENSE, "Blend DensePass"),
        ("planet", {}, ROUND, "Lamps"),
        ("data", {}, ROUND, "Lamps"),
        ("data", {"region": (0, 0, 9, 9)}, ROUND, "Lamps KeepSharp"),
    ],
)
def test_the_stages(kind, flags, finding, stages):
    assert [type(each).__name__ for each in planned(kind, flags, finding).stages] == stages.split()


@pytest.mark.parametrize(
    ("kind", "flags", "finding", "facts", "noise", "is_linear", "algorithm"),
    [
        ("photo", {}, ROUND, {}, "Noise", False, "admm"),
        ("photo", {}, SHAKE, {}, "PhotoNoise", True, "admm"),
        ("photo", {"linear": False}, SHAKE, {}, "PhotoNoise", False, "admm"),
        ("photo", {"algorithm": "fista"}, SHAKE, {}, "Noise", False, "fista"),
        ("photo", {"lam": 1e-3}, ROUND, {"is_raw": True}, "Noise", True, "admm"),
        ("microscope", {}, ROUND, COUNTS, "PhotonNoise", False, "emtv"),
        ("microscope", {"lam": 1e-3}, ROUND, COUNTS, "Noise", False, "admm"),
        ("microscope", {"noise_model": "gaussian"}, ROUND, COUNTS, "Noise", False, "admm"),
        ("planet", {}, ROUND, COUNTS, "Noise", False, "admm"),
    ],
)
def test_the_noise_the_tone_and_the_solver(
    kind, flags, finding, facts, noise, is_linear, algorithm
):
    plan = planned(kind, flags, finding, **facts)
    assert type(plan.noise).__name__ == noise
    assert (plan.units.linear, plan.method.algorithm) == (is_linear, algorithm)


@pytest.mark.parametrize(
    ("flags", "lost"),
    [
        ({}, []),
        ({"lam": 1e-3}, ["linear", "noise_model", "keep_sharp", "finish"]),
        ({"lam": 1e-3, "linear": True, "finish": "none"}, ["noise_model", "keep_sharp"]),
    ],
)
def test_what_pinning_turns_off(flags, lost):
    assert [each.option for each in planned("photo", flags, SHAKE).reasons.turned_off] == lost


@pytest.mark.parametrize(
    ("flags", "may"),
    [
        ({}, True),
        ({"amount": 0.5, "region": (0, 0, 9, 9)}, True),
        ({"psf": "disk"}, False),
        ({"lam": 1e-3}, False),
        ({"finish": "none"}, False),
        ({"field": "uniform"}, False),
    ],
)
def test_the_dense_stage_takes_over_only_what_is_left_open(flags, may):
    assert Request.of(dict(flags)).may_be_dense == may


@pytest.mark.parametrize("flags", [{"sigma": 2}, {"lam": 1e-3}, {"finish": "learned"}])
def test_the_dense_stage_refuses_what_needs_a_solver(flags):
    with pytest.raises(UsageError, match="--field dense"):
        Request.of({"field": "dense", **flags})


def test_bounds_that_would_turn_an_integer_picture_white_are_refused():
    assert "divide it" in planned("data", {"bounds": (0, 255)}, full=255).reasons.warnings[0]
    with pytest.raises(InputError, match="divide it by 255"):
        planned("data", {"bounds": (10, 200)}, full=255)


def stored(dtype, channels, axes="", **facts):
    shape = (*[2] * len(axes), 0, 0, channels)
    full = np.iinfo(dtype).max if np.dtype(dtype).kind == "u" else 1
    return Observation(Layer(np.empty(shape, dtype), full), axes, **facts)


@pytest.mark.parametrize(
    ("observation", "signs", "kind"),
    [
        (stored("u1", 3), {}, "photo"),
        (stored("u2", 3), {}, "photo"),
        (stored("u1", 3, "T"), {}, "photo"),
        (stored("u2", 1, is_raw=True), {}, "photo"),
        (stored("u1", 1), {"print": True}, "document"),
        (stored("u1", 3), {"globe": True}, "planet"),
        (stored("u2", 3), {"stars": True}, "sky"),
        (stored("f4", 1, is_from_telescope=True), {}, "sky"),
        (stored("f4", 1, is_from_telescope=True), {"globe": True}, "planet"),
        (stored("u1", 3, voxel=(0, 0.1, 0.1)), {}, "microscope"),
        (stored("u2", 1), {"glow": True}, "microscope"),
        (stored("u2", 1), {}, "data"),
        (stored("f4", 3), {}, "data"),
        (stored("u1", 1, "Z"), {}, "data"),
    ],
)
def test_the_kind(observation, signs, kind):
    assert guess_kind(observation, None, Signs(**signs)).name == kind


@pytest.mark.parametrize(
    ("ground", "part", "radius", "is_meant"),
    [
        (4, np.s_[:0], 4, False),  # nothing is in focus
        (4, np.s_[10:, 12:28], 0, True),  # a portrait
        (4, np.s_[12:22, 2:12], 0, True),  # with its subject off centre
        (0, np.s_[10:, 8:], 4, False),  # the focus fell behind a subject that leans on a side
        (4, np.s_[:12, 6:18], 0, True),  # it reaches from the top into the middle
        (0, np.s_[25:], 4, True),  # a soft foreground
        (0, np.s_[:0], 0, True),
    ],
)
def test_which_softness_is_meant(ground, part, radius, is_meant):
    radii, ones = np.full((30, 40), float(ground)), np.ones((30, 40))
    radii[part] = radius
    assert BlurMap(radii, 0.1 * ones, 0 * ones, ones, 0, 1).is_meant == is_meant


@pytest.mark.parametrize(
    ("ground", "middle", "streak", "doubt", "is_shaken", "is_left"),
    [
        (3, 2, 0.8, 0.2, True, False),
        (3, 0, 0.8, 0.2, False, True),  # a pan
        (11, 11, 0.8, 0.2, False, True),  # too long
        (3, 2, 0.8, 0.45, False, True),
        (0, 3, 0.3, 0.2, False, True),  # fur
        (3, 3, 0.3, 0.2, False, False),  # a missed focus on stairs
    ],
)
def test_which_movement_is_undone_unasked(ground, middle, streak, doubt, is_shaken, is_left):
    radii, ones = np.full((30, 40), float(ground)), np.ones((30, 40))
    radii[10:20, 14:26] = middle
    found = BlurMap(radii, doubt * ones, streak * ones, ones, 0, 1)
    assert (found.is_shaken, found.has_other_streaks) == (is_shaken, is_left)


@pytest.mark.parametrize(
    ("shape", "length", "flags", "facts", "step"),
    [
        ((3000, 4000), 40, {}, {}, 2),
        ((3000, 4000), 150, {}, {}, 3),
        ((3000, 4000), 20, {}, {}, 1),
        ((1000, 1500), 150, {}, {}, 1),
        ((3000, 4000), 150, {}, {"is_blind": False}, 1),
        ((3000, 4000), 150, {"lam": 1e-3}, {}, 1),
        ((3000, 4000), 150, {"reduce": 1}, {}, 1),
        ((3000, 4000), 150, {"boundary": "reflect"}, {}, 1),
    ],
)
def test_a_long_blur_that_was_found_in_a_large_photo_is_solved_reduced(
    shape, length, flags, facts, step
):
    finding = replace(SHAKE, psf=psf.motion(length, 20), **facts)
    assert planned("photo", flags, finding, shape=shape).step == step
