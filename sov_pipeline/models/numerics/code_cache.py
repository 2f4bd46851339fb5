"""Loading compiled code from Numba's cache without starting Numba's compiler."""

from functools import partial
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class CodeCache(FunctionCache):  # type: ignore[misc]
    """Numba's own cache first imports and registers all that it can compile, in `refresh`.

    Stored code needs only the runtime that allocates arrays, and the modules that it names and imports itself.
    If nothing is stored, the compiler starts as it always does.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return super().load_overload(sig, target_context.subtarget(refresh=partial(rtsys.initialize, target_context)))
