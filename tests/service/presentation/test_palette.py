from itertools import combinations

import numpy as np
import pytest
from PIL.ImageColor import getrgb

from taildiv.service.presentation.chart import is_dashed, shade, strategy_colours

BUILT_IN = ["dr_filtered", "dr", "eri", "mdp", "gmv", "equal", "dr_search", "mdp_filtered"]
# Machado, Oliveira and Fernandes (2009), at full severity, on linear RGB.
VISION = {
    "normal": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


def lab(colour, vision):
    rgb = np.array(list(bytes.fromhex(colour[1:]))) / 255
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    to_xyz = [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
    xyz = to_xyz @ np.clip(np.dot(vision, linear), 0, 1) / [0.9505, 1, 1.089]
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116)
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISION)
def test_a_dozen_colours_stay_apart_for_colour_blind_readers(vision):
    colours = strategy_colours([*BUILT_IN, "a", "b", "c", "d"]).values()
    seen = [lab(colour, VISION[vision]) for colour in colours]
    # A CIE76 distance of 2.3 is just noticeable.
    assert min(np.linalg.norm(a - b) for a, b in combinations(seen, 2)) > 12


def test_a_built_in_name_keeps_its_colour_and_variants_take_free_ones():
    colours = strategy_colours([*"abcdefghijk", "dr"])
    assert colours["dr"] == strategy_colours(["dr"])["dr"]
    assert len(set(colours.values())) == 12
    assert len(strategy_colours(map(str, range(40)))) == 40


def test_only_one_line_is_so_dark_that_it_reads_as_black():
    colours = strategy_colours([*BUILT_IN, "a", "b", "c", "d"]).values()
    # Navy (#332288) has a lightness of 22.
    assert sum(lab(colour, VISION["normal"])[0] < 30 for colour in colours) == 1


def test_two_dozen_lines_differ_in_colour_or_in_dashes():
    colours = strategy_colours([*map(str, range(23)), "dr"])
    assert len({(colour, is_dashed(name, colours)) for name, colour in colours.items()}) == 24


def test_the_scale_darkens_steadily_and_its_figures_stay_legible():
    def luminance(colour):
        # WCAG 2's definition.
        rgb = np.array(getrgb(colour)) / 255
        linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
        return linear @ [0.2126, 0.7152, 0.0722]

    shades = np.array([list(map(luminance, shade(share))) for share in np.linspace(0, 1, 50)])
    assert (np.diff(shades[:, 0]) < 0).all()
    assert ((shades.max(axis=1) + 0.05) / (shades.min(axis=1) + 0.05) >= 4.5).all()
