"""The API reference, which `make docs` builds."""

import inspect
from importlib import import_module

import pytest

from docs.reference import build
from tests.test_public import PUBLIC


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    build(folder := tmp_path_factory.mktemp("api"))
    return folder


def has_docstring(member):
    """Tell a docstring from the signature that named tuples and data classes put in place of one."""
    return bool(member.__doc__) and not member.__doc__.startswith((f"{member.__name__}(", "An enumeration"))


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_name_has_a_docstring_and_an_entry(package, reference):
    module, page = import_module(package), (reference / f"{package.replace('.', '/')}.html").read_text("utf-8")
    assert module.__doc__
    assert [name for name in module.__all__ if not has_docstring(getattr(module, name))] == []
    for name in module.__all__:
        entry = page.partition(f'<section id="{name}">')[2].partition("</section>")[0]
        first_word = inspect.getdoc(getattr(module, name)).split()[0].strip("`:,.").partition("'")[0]
        assert first_word in entry.partition('class="docstring"')[2], name


def test_a_field_shows_its_shape(reference):
    entry = (reference / "torchtrack/io.html").read_text("utf-8").partition('id="BoxRows.boxes"')[2]
    assert "(N, 4) xyxy" in entry.partition('id="BoxRows.scores"')[0]
