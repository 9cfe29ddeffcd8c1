"""Jinja2, set up alike for every page: values are escaped, and a missing one is an error."""

from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined, Template


def environment(*packages: str) -> Environment:
    """For the `templates` folders of those packages."""
    return Environment(
        loader=ChoiceLoader([PackageLoader(each) for each in packages]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


@cache
def template(package: str, name: str) -> Template:
    return environment(package).get_template(name)
