"""Each kind of form in the truth, in both kinds of model, in pictures, and resumed on two ranks."""

import pytest
from support import forms
from support.marks import soaked
from support.processes import python


@pytest.mark.parametrize(
    "make",
    [soaked(own) if own is forms.mixed_poisson else own for own in forms.FORMS],
    ids=lambda make: make.__name__,
)
def test_a_kind_of_form(make, tmp_path):
    forms.check(make, tmp_path, {"auto": False})
    script = f"""
        import pathlib
        from support import forms

        forms.check(forms.{make.__name__}, pathlib.Path("."), {{"auto": True, "estimate": False}})
    """
    assert python(script, ranks=2, cwd=tmp_path).returncode == 0
