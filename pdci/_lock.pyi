from contextlib import AbstractContextManager
from typing import Any

class Lock:
    @property
    def reading(self) -> AbstractContextManager[None]: ...
    @property
    def writing(self) -> AbstractContextManager[None]: ...
    @property
    def building(self) -> AbstractContextManager[Any]: ...
