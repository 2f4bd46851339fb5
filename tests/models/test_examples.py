"""Every public function explains itself, with an example that gives what it shows."""

import doctest
import inspect

import pytest

from sov_pipeline import models

FUNCTIONS = [name for name in models.__all__ if inspect.isfunction(getattr(models, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_gives_every_parameter_the_result_and_the_source(name):
    function = getattr(models, name)
    labels = {line.strip().partition(":")[0] for line in inspect.getdoc(function).splitlines() if ":" in line}
    assert {"Args", "Returns", "Source", *inspect.signature(function).parameters} <= labels


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_gives_what_it_shows(name):
    (example,) = doctest.DocTestFinder(exclude_empty=False).find(getattr(models, name))
    assert any(step.want for step in example.examples), f"{name} has no example that shows a result"
    report = []
    assert not doctest.DocTestRunner().run(example, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_result_type_of_ours_is_exported(name):
    result = inspect.signature(getattr(models, name), eval_str=True).return_annotation
    assert not result.__module__.startswith("sov_pipeline") or result.__name__ in models.__all__
