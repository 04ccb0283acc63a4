"""Our statistical model of what reports leave out. None of it is JPX's rule."""

from topix_pipeline.rules.parameters import rule_file

Fitted = dict[str, float]


def fitted(section: str) -> Fitted:
    """The figures of one section of ffw_model.toml."""
    return dict(rule_file("ffw_model.toml")[section])
