"""The errors and warnings that users meet."""


class VinestoreError(Exception):
    """A failure whose message names the cause; the command line shows it without a traceback."""


class InputError(VinestoreError, ValueError):
    """Data, a setting or an argument that cannot be used."""


class StoreError(VinestoreError):
    """A store that is missing, locked, damaged, too new or out of space."""


class VinestoreWarning(UserWarning):
    """A result that stands, but deserves a second look."""
