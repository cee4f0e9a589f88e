"""Choosing among the kinds of model, by how well each predicts readings that it was not fitted to."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

import kdd_fast as kdd

from ..._messages import InputError
from ..model_file import KINDS, checked
from ..modelled_log import ModelledLog
from ..table import Floats
from ..tracks import Tracks
from .draft import Draft

_STRETCHES, _STRETCH = 8, 300  # of a long log, and the rows in each
_BLOCKS = 8  # every other one is held out
_SHORTEST_BLOCK = 20
_WILD = 5.0  # nats: no one reading counts for more
_BY_ROW = "dt^0"  # a gain for steps of any length that does not scale the noise
_CLEAR = 2.0  # standard errors by which a larger model must win
_FEW_PARKED = 0.05  # of the rows


def _under_way(draft: Draft, log: ModelledLog) -> Tracks:
    """Return the tracks that move. A moored ship says nothing of how ships move, and favours any stiffer model."""
    tracks = log.tracks(None, lambda share: None)
    parked = tracks.parked(log.columns.z[:2])
    if parked.mean() > _FEW_PARKED:
        draft.doubts.append(
            f"{(parked & tracks.first).sum():,} of {log.track_count:,} tracks hardly move, and make Q too small "
            "for the others. --set columns.moving=true leaves them out."
        )
    return tracks[~parked]


def _part(tracks: Tracks) -> Tracks:
    """Return some stretches from all over a long log, each as a track."""
    rows = len(tracks.track)
    if rows <= _STRETCHES * _STRETCH:
        return tracks
    starts = np.linspace(0, rows - _STRETCH, _STRETCHES).astype(int)
    part = tracks[(starts[:, None] + np.arange(_STRETCH)).ravel()]
    return replace(part, track=np.cumsum(part.first | (np.arange(len(part.track)) % _STRETCH == 0)))


def _held_out(log: ModelledLog, part: Tracks) -> Floats:
    """Return the log-likelihood of each row of the held-out blocks, and NaN for the others."""
    runs = log.in_runs(part)
    model, rows = log.model(runs), len(runs.z)
    held_out = np.arange(rows) // max(-(-rows // _BLOCKS), _SHORTEST_BLOCK) % 2 == 1
    fitted = np.where(held_out[:, None], np.nan, runs.z)
    labels = runs.labels + np.cumsum(np.diff(held_out, prepend=False))
    estimate = kdd.learn(
        model, fitted, runs.noise, runs.u, runs=labels, terms=1, noise_terms=1, persistence=False, colour=False
    )
    states = estimate.filter_states(model, runs.z, runs.noise, runs.u, runs=runs.labels)
    return np.where(held_out, states.loglik, np.nan)[runs.logged]


def _gain(larger: Floats, smaller: Floats) -> float | None:
    """Return the nats a row by which the larger model predicts better, if that is beyond chance."""
    gains = np.clip(larger - smaller, -_WILD, _WILD)
    gains = gains[~np.isnan(gains)]
    return float(gains.mean()) if len(gains) > 1 and gains.mean() > _CLEAR * gains.std() / len(gains) ** 0.5 else None


def guess_kind(draft: Draft, show: Callable[[str, float | None], None]) -> None:
    """Take the simplest kind that the next does not clearly beat, each with its best Gaussian noises."""
    given = draft.document.get("model", {})
    if {"kind", "F", "H"} & set(given):
        return

    def log_of(**keys: str) -> ModelledLog:
        return ModelledLog(checked(draft.path, draft.document | {"model": given | keys}), draft.sample)

    def scores_of(**keys: str) -> Floats:
        show("Choosing the model", None)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", kdd.KddWarning)
                return _held_out(log_of(**keys), part)
        except InputError:  # it is too short; of any other fault, the command that reads it whole will tell
            return np.full(len(part.track), np.nan)

    part = _part(_under_way(draft, log_of(kind=KINDS[0])))
    chosen, best = KINDS[0], scores_of(kind=KINDS[0])
    reason = (
        "the log is too short to compare kinds"
        if np.isnan(best).all()
        else f"{KINDS[1]} predicts held-out rows no better"
    )
    by_row = False
    if draft.get("time", "uneven") and "noise_gain" not in given:
        found = scores_of(kind=chosen, noise_gain=_BY_ROW)
        if by_row := _gain(found, best) is not None:
            best = found
    for kind in KINDS[1:]:
        if (gain := _gain(found := scores_of(kind=kind), best)) is None:
            break
        reason = f"it predicts held-out rows better than {chosen}, by {gain:.2g} nats a row"
        chosen, best = kind, found
    draft.put("model", "kind", chosen, reason)
    if by_row and chosen == KINDS[0]:
        draft.put("model", "noise_gain", _BY_ROW, "the change from row to row does not grow with the time between them")
