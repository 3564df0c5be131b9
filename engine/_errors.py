"""What the engine raises. Every error is a ValueError with a stable `code`."""


class EngineError(ValueError):
    """A refused call. The engine is as it was before the call."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class OptionError(EngineError):
    """An option is out of range. The code is the option's name."""


class UpdateError(EngineError):
    """An update is malformed, or would take a weight out of range."""


class QueryError(EngineError):
    """A query names an unknown vertex, or asks for what the options do not cover."""


class StateError(EngineError):
    """A saved state is damaged, too new, or means something else under the given options."""
