"""Each kind of form in the truth, in both kinds of model, in pictures, and resumed on two ranks."""

import pytest
from support import forms
from support.processes import python


@pytest.mark.parametrize("make", forms.FORMS, ids=lambda make: make.__name__)
def test_a_kind_of_form(make, tmp_path):
    forms.check(make, tmp_path, {"auto": False})
    script = f"""
        import pathlib
        from support import forms

        forms.check(forms.{make.__name__}, pathlib.Path("."), {{"auto": True, "estimate": False}})
    """
    assert python(script, ranks=2, cwd=tmp_path).returncode == 0
