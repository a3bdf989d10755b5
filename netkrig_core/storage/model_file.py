"""Saving a kriging model, and opening it again on its network.

The file holds coordinates, not edge numbers, so it does not depend on the order of the lines.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Callable

import numpy as np

from ..covariance.catalogue import COMPONENTS
from ..covariance.component import Component
from ..covariance.components.group import Group
from ..covariance.components.measures import measures_among
from ..covariance.components.streams import TailDown, TailUp
from ..covariance.noise import Amplitude, ByPlace, PlaceAmplitude
from ..data.gross_errors import DISCOUNTED
from ..data.observations import Observations, observe
from ..data.placing.locating import locate_nearest, on_outflows
from ..data.placing.neighbours import Neighbourhood
from ..data.placing.places import Places
from ..data.sites import Sites
from ..data.tables.distance_table import DistanceTable
from ..data.times.clock import KINDS, Clock
from ..inference.fixed import fixed_numbers
from ..inference.model import Averaging, Model
from ..inference.secondary import KrigedSecondary
from ..inference.summary import Coefficient
from ..likelihoods.catalogue import likelihood_named
from ..network.crs import surface_in
from ..network.network import Network
from ..network.surface import Surface
from ..posterior.corrections.balance import Balance
from ..posterior.gaussian_process import GaussianProcess
from ..solvers.assembly import own_values, valid_values
from ..support.errors import NetKrigError
from ..support.notes import Note, counted
from ..support.progress import Progress
from . import schema
from .envelope import BAD_CONTENT, SAME_LIKELIHOOD, damaged, write_envelope
from .migrations import format1, format6
from .migrations.measures import SampledMeasures
from .migrations.widths import stored_widths
from .trend_record import covariates_record, formula_from, formula_record

KIND = "kriging"
_STORED: dict[str, type[Component]] = {**COMPONENTS, format6.SAMPLED_MEASURES: SampledMeasures}
_NAMES = ("group", "replicate")
_LABELS = ("classes", "names")


def save_model(
    model: Model, path: str | os.PathLike[str], *, about: Mapping[str, Any] | None = None
) -> None:
    """Writes a kriging model to a file. `about` is stored as it is."""
    write_envelope(path, KIND, {"about": dict(about or {}), **_model_record(model)})


def _model_record(model: Model) -> dict[str, Any]:
    data, averaging = model.data, model.averaging
    return {
        "distances": distance_source(data.sites),
        "components": [_component_record(term.component) for term in model.terms],
        "parameters": dict(model.parameters),
        "neighbourhood": model.neighbourhood
        and schema.record_of(model.neighbourhood, schema.NEIGHBOURHOOD),
        "fixed": sorted(model.fixed),
        "estimation": model.estimation,
        "neg2loglik": model.neg2loglik,
        "coefficients": [schema.record_of(row, schema.COEFFICIENT) for row in model.coefficients],
        "sites": _sites_record(data.sites),
        "values": data.measured.tolist(),
        "sides": data.side.tolist(),
        "pooled": data.is_pooled,
        "exact": data.must_be_exact,
        "response": {"name": data.likelihood.name, "shift": data.likelihood.shift},
        "is_default": model.is_default,
        "amplitude": _amplitude_record(model.amplitude),
        "by_place": _by_place_record(model),
        "sources": list(data.instruments),
        "discounted": _discounted_record(model),
        "widths": model.widths and schema.record_of(model.widths, schema.WIDTHS),
        "on_lines": model.is_on_lines,
        "averaging": averaging
        and {
            "settings": averaging.hyperparameters,
            "scatter": averaging.scatter,
            "balance": schema.record_of(averaging.balance, schema.BALANCE),
        },
        "held_out": model.held_out and [np.ma.masked_invalid(c).tolist() for c in model.held_out],
        "covariates": covariates_record(data.covariates),
        "trend": formula_record(data.trend.formula),
        "secondaries": [
            {"name": name, **_model_record(own.model)} for name, own in model.secondaries.items()
        ],
    }


def model_from(
    content: Mapping[str, Any],
    path: str | os.PathLike[str],
    on: Network | DistanceTable | None,
    surface: Surface | None,
    progress: Progress,
) -> Model:
    """The kriging model in a file's `content`, `on` the network or table that it was fitted on. Its
    likelihood is worked out again, which shows whether the distances are the same.
    """

    def place(record: Mapping[str, Any]) -> Sites:
        match = record.get("match") if isinstance(on, Network) else None
        sites = locate_nearest(record["xy"], on, record["labels"], surface, match)
        if isinstance(on, Network) and content["distances"].get("streams"):
            sites = on_outflows(sites)
        sites = sites.with_classes(record["kind"]) if "kind" in record else sites
        sites = sites.with_effort(record["effort"]) if "effort" in record else sites
        sites = sites.with_errors(record["error"]) if "error" in record else sites
        sites = sites.with_sources(record["instrument"]) if "instrument" in record else sites
        if "station" in record:
            sites = _with_stations(sites, record["station"])
        if "time" in record:
            sites = _with_times(sites, record["time"], record["clock"])
        return sites.named(**{key: record.get(key) for key in _NAMES})

    try:
        is_first = content["format_version"] == 1
        content = format1.migrated(content) if is_first else content
        content = format6.migrated(content) if content["format_version"] <= 6 else content
        if surface is None and not isinstance(on, Network):
            surface = _stored_surface(content)
        kinds = [_STORED[c.get("inner", c)["name"]] for c in content["components"]]
        if on is not None or any(kind.needs != "points" for kind in kinds):
            require_same_source(content["distances"], on)
        model = _rebuild(content, place, progress)
        drift = abs(model.neg2loglik - content["neg2loglik"])
        if is_first and len(model.data.indirect):
            drift = abs(format1.neg2loglik_at_the_mode(model) - content["neg2loglik"])
    except BAD_CONTENT as error:
        raise damaged(path, f"its contents do not make a model ({error})") from error
    # A planar model's distances are all in the file, under its checksum.
    if not (model.is_planar or drift <= SAME_LIKELIHOOD * np.sqrt(len(model.data))):
        raise NetKrigError(
            f"The model in '{path}' was fitted on other distances than these: its observations "
            "no longer have the same likelihood. Give the lines or table that it was fitted on."
        )
    return model


def _stored_surface(content: Mapping[str, Any]) -> Surface | None:
    """The one that the points' CRS calls for, if they had one and were measured on that."""
    saved = content["distances"]
    if "crs" not in saved:
        return None
    surface = surface_in(saved["crs"], np.array(content["sites"]["xy"], float))
    return surface if type(surface).__name__.lower() == saved["surface"] else None


def _sites_record(sites: Sites) -> dict[str, Any]:
    record: dict[str, Any] = {"xy": sites.xy.tolist(), "labels": list(map(str, sites.labels))}
    for key, column in schema.record_of(sites, schema.SITE_COLUMNS).items():
        if len(column):
            record[key] = column.tolist()
    if len(sites.error):
        record["error"] = np.ma.masked_invalid(sites.error).tolist()
    if len(sites.time):
        record["clock"] = schema.record_of(sites.clock, schema.CLOCK)
    return record


def _with_times(sites: Sites, stored: Any, clock: Mapping[str, Any]) -> Sites:
    time, kind, zone = np.array(stored, float), clock["kind"], clock["zone"]
    if kind not in KINDS or time.shape != (len(sites),) or not (abs(time) < 1e100).all():
        raise ValueError("its times are not numbers")
    return sites.marked(time=time, clock=Clock(kind, None if zone is None else int(zone)))


def _with_stations(sites: Sites, stored: Any) -> Sites:
    if len(stored) != len(sites):
        raise ValueError("its stations are not one for each point")
    return sites.marked(station=np.array(list(map(str, stored)), object))


def _component_record(component: Component) -> dict[str, Any]:
    name = next((n for n, kind in _STORED.items() if kind is type(component)), component.name)
    record = schema.record_of(component, schema.COMPONENT_OPTIONS.get(name, {}))
    for key, option in record.items():
        if isinstance(option, Component):
            record[key] = _component_record(option)
        elif isinstance(option, Sites):  # knots or barriers
            none = np.empty(0)
            record[key] = _sites_record(
                option.marked(effort=none, kind=none, time=none, error=none, instrument=none)
            )
    return {"name": name, **record}


def _component(record: Mapping[str, Any], place: Callable[[Mapping[str, Any]], Sites]) -> Component:
    stored = dict(record)
    name = stored.pop("name")
    for key, option in stored.items():
        if key == "inner":
            stored[key] = _component(option, place)
        elif isinstance(option, dict):  # knots or barriers
            stored[key] = place(option)
    if name in (TailUp.name, TailDown.name):
        stored.setdefault("as_drawn", True)  # as all were before format 3
    if name == Group.name:
        stored.setdefault("spans_replicates", False)
    return _STORED[name](**schema.arguments_from(stored, schema.COMPONENT_OPTIONS.get(name, {})))


def distance_source(sites: Sites) -> dict[str, Any]:
    """What a file keeps of where these sites' distances come from."""
    network = sites.network
    surface = {"surface": type(sites.surface).__name__.lower()}
    if sites.surface.crs is not None:
        surface["crs"] = sites.surface.crs
    if sites.table is not None:
        return {"source": "table", "rule": sites.table.rule, **surface}
    if network is None:
        return {"source": "none", **surface}
    return {
        **surface,
        "source": "network",
        "junctions": network.junctions,
        "tolerance": network.tolerance,
        "runs_upstream": network.runs_upstream,
        "streams": network.are_streams,
        "carriageways": "paired" if network.is_paired else "as_drawn",
        "outlets": network.outlets.tolist(),
        "length": float(network.length[~network.is_link].sum()),
        "labels": [key for key in _LABELS if len(getattr(network, key))],
    }


def require_same_source(saved: Mapping[str, Any], on: Network | DistanceTable | None) -> None:
    """Refuses a network or table that is plainly not the one that a model was saved with."""
    if saved["source"] == "table" and not isinstance(on, DistanceTable):
        raise NetKrigError("This model was fitted on a distance table. Give that table.")
    if isinstance(on, DistanceTable) and saved.get("rule", "as_given") not in ("as_given", on.rule):
        raise NetKrigError(f"This model's table was read with the rule '{saved['rule']}'.")
    if saved["source"] != "network":
        return
    if not isinstance(on, Network):
        raise NetKrigError("This model was fitted on a network. Give the same lines.")
    if (wanted := saved.get("labels", [])) != [key for key in _LABELS if len(getattr(on, key))]:
        raise NetKrigError(
            f"This model was fitted on lines with {' and '.join(wanted) or 'no classes or names'}. "
            "Give the same lines, with the same fields."
        )
    if ((way := saved.get("carriageways", "as_drawn")) == "paired") != on.is_paired:
        raise NetKrigError(f"This model was fitted on lines with carriageways='{way}'. Give those.")
    length = on.length[~on.is_link].sum()
    if abs(length - saved["length"]) > 1e-5 * length:
        raise NetKrigError(
            f"This model was fitted on another network: {saved['length']:,.1f} m of lines, "
            f"against {length:,.1f} m here. Give the same lines, with any selection or filter "
            "that they had, or fit the model again."
        )


def _rebuild(
    content: Mapping[str, Any], place: Callable[[Mapping[str, Any]], Sites], progress: Progress
) -> Model:
    covariates = {column["name"]: column["values"] for column in content["covariates"]}
    response = content["response"]
    secondaries = {
        str(own["name"]): KrigedSecondary(_rebuild(own, place, progress))
        for own in content.get("secondaries", ())
    }
    data = observe(
        place(content["sites"]),
        content["values"],
        covariates,
        likelihood=likelihood_named(response["name"], float(response.get("shift", 0.0))),
        side=content["sides"],
        formula=formula_from(content.get("trend"), secondaries),
    )
    data = replace(
        data,
        is_pooled=bool(content["pooled"]),
        must_be_exact=bool(content.get("exact", True)),
        instruments=tuple(map(str, content.get("sources", ()))),
    )
    terms = [_component(c, place).bind(data.spots, 0, progress) for c in content["components"]]
    valid = valid_values(terms, data)

    def checked(stored: Mapping[str, Any]) -> dict[str, float]:
        stored = {**schema.OPTIONAL_PARAMETERS, **stored}
        values = fixed_numbers({name: stored[name] for name in valid}, valid)
        for term in terms:  # with everything held, this refuses a model that is not valid
            own = own_values(term, values)
            term.constrain(own, list(own))
        return values

    parameters, fixed = checked(content["parameters"]), frozenset(map(str, content["fixed"]))
    process = GaussianProcess(data, tuple(terms), parameters, content["estimation"])
    model = Model(process, fixed, is_default=bool(content["is_default"]))
    model = _with_amplitudes(model, content)
    if named := content.get("discounted"):
        text = f"The model was fitted without {counted(len(named), 'gross error')}."
        model = replace(model, notes=(Note(text, items=tuple(map(str, named)), topic=DISCOUNTED),))
    if stored := content["averaging"]:
        rows = content["coefficients"]
        coefficients = [
            Coefficient(str(c["name"]), float(c["estimate"]), float(c["se"])) for c in rows
        ]
        scatter = checked({**parameters, **stored["scatter"]})
        balance = Balance(
            **{own: float(stored["balance"][key]) for key, own in schema.BALANCE.items()}
        )
        if not (abs(balance.shift) < 100 and balance.variance > 0):
            raise ValueError("its balance is out of range")
        hyperparameters = [checked(values) for values in stored["settings"]]
        model = replace(
            model,
            averaging=Averaging(
                (hyperparameters[0], *hyperparameters[1:]),
                tuple(coefficients),
                scatter,
                balance,
            ),
        )
    if content["held_out"]:
        mean, sd = np.array(content["held_out"], float).reshape(2, len(data))
        scored = ~np.isnan(mean)
        if not (scored.any() and ((abs(mean) + sd < 1e100) & (sd > 0))[scored].all()):
            raise ValueError("its left-out predictions are not numbers")
        model = replace(model, held_out=(mean, sd))
    model = replace(model, is_on_lines=bool(content.get("on_lines")))
    if stored := content.get("widths"):
        model = replace(model, widths=stored_widths(stored))
    if stored := content["neighbourhood"]:
        return model.within(Neighbourhood(**schema.arguments_from(stored, schema.NEIGHBOURHOOD)))
    return model


def _with_amplitudes(model: Model, content: Mapping[str, Any]) -> Model:
    if content["amplitude"]:
        model = model.with_process(amplitude=_amplitude(content["amplitude"], model))
    if stored := content.get("by_place"):
        model = model.with_process(by_place=_by_place(stored, model.data))
    return model


def _amplitude_record(amplitude: Amplitude) -> dict[str, Any] | None:
    if not amplitude.varies:
        return None
    return schema.record_of(amplitude, schema.AMPLITUDE)


def _amplitude(stored: Mapping[str, Any], model: Model) -> Amplitude:
    by_class = {str(name): float(factor) for name, factor in stored["by_class"].items()}
    slopes = tuple(map(float, stored["slopes"]))
    measures = measures_among(model.terms) if slopes else None
    amplitude = Amplitude(by_class, float(stored["usual"]), slopes, measures)
    factors = np.array([amplitude.usual, *by_class.values(), *amplitude.at(model.data.sites)])
    if not ((factors > 1e-10) & (factors < 1e10)).all():
        raise ValueError("its amplitudes are out of range")
    return amplitude


def _discounted_record(model: Model) -> list[str]:
    return [item for note in model.notes if note.topic == DISCOUNTED for item in note.items]


def _by_place_record(model: Model) -> dict[str, Any] | None:
    by_place, spots = model.process.by_place, model.data.spots
    if by_place is None:
        return None
    return {
        "change": by_place.change.at(spots).tolist(),
        "noise": by_place.noise.at(spots).tolist(),
        "spares_seasons": by_place.spares_seasons,
    }


def _by_place(stored: Mapping[str, Any], data: Observations) -> ByPlace:
    factors = np.array([stored["change"], stored["noise"]], float).reshape(2, len(data.spots))
    if not ((factors > 1e-10) & (factors < 1e10)).all():
        raise ValueError("its amplitudes are out of range")
    places = Places(data.spots)
    change, noise = factors[:, np.unique(places.label, return_index=True)[1]]
    return ByPlace(
        PlaceAmplitude(places, change),
        PlaceAmplitude(places, noise),
        bool(stored.get("spares_seasons", True)),
    )
