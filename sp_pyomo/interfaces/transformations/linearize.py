"""The transformation `sp.linearize`."""

from typing import Any

from pyomo.core import Transformation

from ...errors import ModelError
from ...frontend.solution.linearized import Linearization
from ...options import choose


class Linearize(Transformation):
    """Turns a model into its sp1 subproblem at the variables' current values.

    `move(model)` linearizes at the values they have then, without a rebuild; `revert(model)` undoes it all.
    """

    def _apply_to(self, model: Any, **keywords: Any) -> None:
        for keyword in keywords:
            choose("keyword of sp.linearize", keyword, [])
        if "_sp_linearization" in vars(model):
            raise ModelError(f"Model '{model.name}' is linearized already. Use move() or revert().")
        model._sp_linearization = Linearization(model)

    def move(self, model: Any) -> None:
        self._linearization(model).move()

    def revert(self, model: Any) -> None:
        self._linearization(model).revert()
        del model._sp_linearization

    @staticmethod
    def _linearization(model: Any) -> Linearization:
        if "_sp_linearization" not in vars(model):
            raise ModelError(f"Model '{model.name}' is not linearized. Call apply_to() first.")
        return model._sp_linearization
