"""``halt_on_ampl_error``: notice the first point at which a function or a derivative is undefined."""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from ._arrays import Floats


class Checked(ca.Callback):  # type: ignore[misc]
    """One of IPOPT's functions, which adds to `undefined` each point where its result is not finite."""

    def __init__(self, function: Any, undefined: list[Floats]) -> None:
        super().__init__()
        self._function, self._undefined = function, undefined
        self.construct(function.name(), {})

    def get_n_in(self) -> Any:
        return self._function.n_in()

    def get_n_out(self) -> Any:
        return self._function.n_out()

    def get_name_in(self, position: int) -> Any:
        return self._function.name_in(position)

    def get_name_out(self, position: int) -> Any:
        return self._function.name_out(position)

    def get_sparsity_in(self, position: int) -> Any:
        return self._function.sparsity_in(position)

    def get_sparsity_out(self, position: int) -> Any:
        return self._function.sparsity_out(position)

    def eval(self, arguments: list[Any]) -> Any:
        results = self._function.call(arguments)
        if not all(result.is_regular() for result in results):
            self._undefined.append(np.array(arguments[0].nonzeros()))
        return results
