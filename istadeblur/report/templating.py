"""The templates of a page. The report's viewer is among them, for any page that shows a pair."""

import jinja2


def environment(package: str = "report") -> jinja2.Environment:
    folders = [jinja2.PackageLoader(f"istadeblur.{name}") for name in (package, "report")]
    return jinja2.Environment(
        loader=jinja2.ChoiceLoader(folders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
