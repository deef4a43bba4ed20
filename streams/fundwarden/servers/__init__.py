"""Embedded servers, for one worker with nothing to install."""


class ServerError(Exception):
    """An embedded server cannot start, or its folder cannot be used."""
