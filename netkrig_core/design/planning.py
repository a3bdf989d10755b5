"""The model that sites are planned with."""

from __future__ import annotations

from ..covariance.catalogue import SPATIAL
from ..covariance.component import Component
from ..covariance.components.basis import Basis
from ..covariance.components.embedding import Embedding
from ..covariance.components.euclidean import Euclidean
from ..covariance.components.reduced_rank import ReducedRank
from ..covariance.components.whittle_matern import WhittleMatern1
from ..fitting.fit import fit_model
from ..fitting.mode import Method
from ..model import Model
from ..support.errors import NetKrigError
from ..support.notes import Note
from ..support.progress import Progress

_TOPIC = "planning"
_REFITTED = "Knots and bases cannot tell what a new site would teach"


def for_planning(model: Model, progress: Progress) -> Model:
    """With its settings held, and only the notes on that.

    Knots and bases are made from the present sites. What they leave out would pass for noise, which
    no new site can lower, so a whole field is fitted in their place.
    """
    model.require_design()
    parts = [getattr(term.component, "inner", term.component) for term in model.terms]
    if not any(isinstance(part, (ReducedRank, Basis)) for part in parts):
        notes = tuple(note for note in model.notes if note.topic == _TOPIC)
        return model.changed(averaging=None, held_out=None, notes=notes)
    data = model.data
    if data.has_times:
        raise NetKrigError(f"{_REFITTED}. Fit the model again with another covariance.")
    whole: Component = WhittleMatern1() if data.sites.network else Euclidean()
    whole = whole if data.sites.table is None else Embedding()
    kept = {p.name: p for p in parts if p.name in SPATIAL and not isinstance(p, ReducedRank)}
    components = list({whole.name: whole, **kept}.values())
    again = fit_model(data, components, Method(has_priors=True), progress)
    return again.changed(notes=(_said(whole),), is_on_lines=model.is_on_lines)


def _said(whole: Component) -> Note:
    return Note(
        f"{_REFITTED}. So the sites and all figures are those of {whole.name}, fitted to the same "
        "data in their place.",
        warning=True,
        topic=_TOPIC,
    )
