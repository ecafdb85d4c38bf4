import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from torchtrack.geometry.body import PROFILE, body_radius, locus


@given(height=st.floats(1.5, 8), degrees=st.floats(-75, -10), radius=st.floats(0.1, 0.6))
def test_the_locus_of_a_sphere_is_the_papers_ellipse(height, degrees, radius):
    alpha = np.radians(degrees)
    z = torch.linspace(0.001, 1.999, 200).double() * radius
    profile = (2 * radius * z - z**2).sqrt()
    origin, direction = torch.tensor([[0, 0, height], [1, 0, np.tan(alpha)]], dtype=torch.float64)
    places, _, touches = locus(origin, direction, z, profile, (radius - z) / profile)
    x, y = places[..., touches].unbind(1)
    assert touches.sum() > 20
    assert ((x * np.sin(alpha) + (height - radius) * np.cos(alpha)) ** 2 + y**2).numpy() == pytest.approx(radius**2)


@given(heading=st.floats(0, 6.28), climb=st.floats(-1, -0.1))
def test_a_body_on_the_locus_is_touched_by_the_ray_by_brute_force(heading, climb):
    """Near each contact the ray's distance from the surface has a minimum, and that minimum is 0."""
    origin, direction = np.array([1.0, -2, 3]), np.array([np.cos(heading), np.sin(heading), climb])
    shares = torch.tensor([0.3, 0.55, 0.7, 0.83, 0.9, 0.95]).double()
    radius, slope = body_radius(shares)
    places, distance, touches = locus(
        torch.tensor(origin), torch.tensor(3 * direction), 1.8 * shares, 1.8 * radius, slope
    )
    assert touches.sum() >= 5
    for side in places:
        for place, contact in zip(side.T[touches].numpy(), distance[touches].numpy()):
            points = origin + (contact + np.linspace(-0.02, 0.02, 401))[:, None] * direction
            surface = 1.8 * np.interp(points[:, 2] / 1.8, *np.transpose(PROFILE))
            clearance = np.linalg.norm(points[:, :2] - place, axis=1) - surface
            assert clearance.min() == pytest.approx(0, abs=1e-6)
