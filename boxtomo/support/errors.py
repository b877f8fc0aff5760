"""The errors that boxtomo explains to its user."""


class BoxtomoError(Exception):
    """Work cannot go on, for the reason given."""


class InputError(BoxtomoError):
    """The user's input is wrong. The message names the file, the cause and the remedy."""


class UnstableRunError(BoxtomoError):
    """A simulation grew without bound."""
