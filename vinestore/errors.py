"""The errors and warnings that users meet."""


class VinestoreError(Exception):
    """A failure whose message names the cause; the command line shows it without a traceback.

    Examples
    --------
    >>> try:
    ...     store.load("absent")
    ... except vs.VinestoreError as error:
    ...     print("absent" in str(error))
    True
    """


class InputError(VinestoreError, ValueError):
    """Data, a setting or an argument that cannot be used.

    Examples
    --------
    >>> vs.fit(prices, famlies="all")
    Traceback (most recent call last):
    vinestore.errors.InputError: unknown setting 'famlies'; the nearest known one is 'families'
    """


class StoreError(VinestoreError):
    """A store that is missing, locked, damaged, too new or out of space.

    Examples
    --------
    >>> vs.Store("prices.csv").models()
    Traceback (most recent call last):
    vinestore.errors.StoreError: ...
    """


class VinestoreWarning(UserWarning):
    """A result that stands, but deserves a second look.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=vs.VinestoreWarning):
    ...     vs.fit(prices.assign(FLAT=1.0))
    Traceback (most recent call last):
    vinestore.errors.VinestoreWarning: ...FLAT...
    """
