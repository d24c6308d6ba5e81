"""The two errors that mean "change your input"."""


class ModelError(ValueError):
    """The model cannot be solved as it stands. The message names the component."""


class OptionError(ValueError):
    """An option is unknown, has an unusable value, or does not suit the model."""
