"""The Hessian of the parts of a Lagrangian that come with none: by differences, or for a while from a draft."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from gmcg_cli._linalg.jit import Floats
from gmcg_cli._model.functions.box import Box
from gmcg_cli._model.functions.curvature import FromGradients, FromValues
from gmcg_cli._model.functions.draft import Draft, GradientDraft, ValueDraft
from gmcg_cli._model.functions.user_functions import Objective, Part
from gmcg_cli._model.problem import PatternGrew

_MOST_ENTRIES = 4e6  # in the dense Hessians of a draft


class MissingHessians:
    """`nearby` is a point in general position near the start. `checkpoint` is called between differences."""

    def __init__(
        self, parts: list[Part], box: Box, sparsity: Any, start: Floats, nearby: Floats, checkpoint: Callable[[], None]
    ) -> None:
        self.parts, self._box, self._sparsity, self._checkpoint = parts, box, sparsity, checkpoint
        self._start, self._nearby = start, nearby
        self._sources: dict[Part, FromValues | FromGradients] = {
            part: FromValues(part, box, sparsity, len(start)) for part in parts if part.slopes
        }
        # The objective is on its own, since its pattern is seldom that of the rows.
        objective: list[Part] = [part for part in parts if not part.slopes and isinstance(part, Objective)]
        self._rows = [part for part in parts if not part.slopes and part not in objective]
        for term in filter(None, (objective, self._rows)):
            self._sources |= dict.fromkeys(term, FromGradients(term, box, sparsity, start, nearby))
        self.drafts: dict[Part, Draft] = {}

    def __call__(self, x: Floats, weights: dict[Part, Floats]) -> list[Any]:
        """The terms of the Hessian."""
        if self.drafts:
            return [self._drafted(x, weights)]
        sources = dict.fromkeys(source for part, source in self._sources.items() if weights[part].any())
        return [source(x, weights, self._checkpoint) for source in sources]

    def likely_entries(self) -> Any:
        """Those that the rows' given Jacobians allow."""
        source = self._sources[self._rows[0]] if self._rows and self._sparsity is None else None
        if isinstance(source, FromGradients):
            return source.nonlinearity.pairs(self._start)[0]
        return sparse.coo_array(2 * self._start.shape)

    def can_draft(self) -> bool:
        """Whether each row can have a dense Hessian, and the call asks for no steps or patterns of its own."""
        entries = sum(part.size for part in self.parts) * len(self._start) ** 2
        return 0 < entries <= _MOST_ENTRIES and self._sparsity is None and all(part.is_plain() for part in self.parts)

    def begin_draft(self) -> None:
        for part in self.parts:
            kind = ValueDraft if part.slopes else GradientDraft
            self.drafts[part] = draft = kind(part, self._box, self._start, self._checkpoint)
            part.rough_jacobian = draft.jacobian if isinstance(draft, ValueDraft) else None

    def end_draft(self) -> None:
        """The differences take over what the drafts have seen of the patterns and the scales."""
        for part, draft in self.drafts.items():
            part.rough_jacobian = None
            if draft.has_begun:
                self._sources[part].take_over(draft)
        self.drafts = {}

    def _drafted(self, x: Floats, weights: dict[Part, Floats]) -> Any:
        nearby = self._box.clip(self._nearby + (x - self._start))
        if not all(draft.has_begun or draft.begin(x, nearby) for draft in self.drafts.values()):
            self.end_draft()
            raise PatternGrew  # which makes the run ask for its first derivatives again
        for draft in self.drafts.values():
            draft.move_to(x)
        terms = [np.tensordot(weights[part], draft.hessians, 1) for part, draft in self.drafts.items()]
        return sparse.coo_array(np.sum(terms, axis=0))
