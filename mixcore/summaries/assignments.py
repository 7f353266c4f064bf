"""The fitted rows' memberships, likeliest components, and partition of least expected loss."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from mixcore.data.observations import Observations, measured
from mixcore.data.point_masses import rows_at
from mixcore.model.observation.bounds import says_nothing, settled
from mixcore.model.observation.point_masses import divide, point_rows
from mixcore.model.observed import costs_at
from mixcore.spec.base import Array, Floats, Ints
from mixcore.summaries.clustering import point_clustering
from mixcore.summaries.clusters import cluster_membership
from mixcore.summaries.membership import mean_membership

if TYPE_CHECKING:
    from mixcore.summaries.posterior import Posterior

# The nominal time for comparing rows with `predict`, and the fewest and most rows to compare. The
# least certain come first, so more reaches further from the boundaries between components.
_SECONDS = 0.5
_ROWS = (1000, 5000)
# When not all rows can be compared, those whose likeliest component leads by more are passed over.
_SAFE_LEAD = 0.99


class AssignmentArrays(NamedTuple):
    """The fields of `Assignments`, as arrays."""

    rows: Ints
    cluster: Ints
    membership: Floats
    group: Ints
    partition: Ints | None


def assign(posterior: "Posterior", observations: Observations, partition: bool) -> AssignmentArrays:
    """Place each fitted row. The search for the partition is made only if it is needed."""
    blocks, records = posterior.blocks, observations.records
    inverse = np.arange(len(records))
    if records.shape[1] == 1:
        column, inverse = np.unique(records[:, 0], return_inverse=True)
        records = column[:, None]
    records = settled(blocks.schema, records)
    membership = np.zeros((len(records), len(posterior.group_of)))
    at_mass, of_masses = at_point_masses(posterior, records)
    membership[at_mass] = of_masses
    parts = membership.argmax(axis=1)
    # BLAS rounds differently with more threads, and a clustering must not depend on that.
    with threadpool_limits(1):
        own = _membership(posterior, records[~at_mass])
        if partition or posterior.earlier_labels:
            regular = divide(observations, blocks).regular
            parts[~at_mass] = _partition(posterior, regular, records[~at_mass], own)
    membership[~at_mass, : own.shape[1]] = own
    if posterior.earlier_labels:
        cluster = parts[inverse]
    else:
        membership[~at_mass] = _reconciled(posterior, records[~at_mass], membership[~at_mass])
        cluster = membership.argmax(axis=1)[inverse]
    return AssignmentArrays(
        rows=np.arange(len(inverse)) if observations.rows is None else observations.rows,
        cluster=cluster,
        membership=membership[inverse],
        group=posterior.group_of[cluster],
        partition=parts[inverse] if partition else None,
    )


def at_point_masses(posterior: "Posterior", records: Floats) -> tuple[Array, Floats]:
    """Which settled records a point mass may hold, and those ones' (row, component) chances."""
    blocks = posterior.blocks
    at_mass = says_nothing(blocks.schema, records) & bool(posterior.model.points)
    for point in point_rows(blocks):
        at_mass |= rows_at(measured(records, blocks.columns), point)
    if not at_mass.any():
        return at_mass, np.zeros((0, len(posterior.group_of)))
    points, back = np.unique(records[at_mass], axis=0, return_inverse=True)
    return at_mass, softmax(posterior.log_parts(points), axis=1)[back]


def _membership(posterior: "Posterior", records: Floats) -> Floats:
    if posterior.groups is None:
        return mean_membership(posterior.blocks, posterior.states, records)
    return cluster_membership(posterior.blocks, posterior.states, posterior.groups, records)


def _partition(
    posterior: "Posterior", observations: Observations, records: Floats, membership: Floats
) -> Ints:
    """The records' parts in the point clustering, each named after the component most like it."""
    clustering = point_clustering(posterior.blocks, posterior.states, observations)
    labels = clustering.place(records)[0]
    if posterior.groups is None:
        overlap: Array = clustering.table.sum(axis=1)
    else:
        overlap = np.array([np.bincount(labels, column) for column in membership.T]).T
    names = overlap.argmax(axis=1)
    parts, components = scipy.optimize.linear_sum_assignment(overlap, maximize=True)
    names[parts] = components
    return names[labels]


def _reconciled(posterior: "Posterior", records: Floats, membership: Floats) -> Floats:
    """The memberships, with `predict`'s for each row where that favours another component.

    A fitted row's chances are a plain mean over draws. `predict` takes the row for a new one, and
    so weighs each draw by its density there. Near a boundary that can change the likeliest.
    """
    if membership.shape[1] == 1:
        return membership
    atoms = int((posterior.states[..., 0] > -np.inf).sum())
    each = costs_at(posterior.blocks, records).likelihoods(atoms)
    most = int(np.clip(_SECONDS / each, *_ROWS))
    rows = np.arange(len(records))
    if len(rows) > most:
        second, first = np.partition(membership, -2, axis=1)[:, -2:].T
        lead = first - second
        rows = rows[lead <= min(np.partition(lead, most)[most], _SAFE_LEAD)]
    distinct, inverse = np.unique(records[rows], axis=0, return_inverse=True)
    predicted = posterior.predict_records(distinct)[1][inverse]
    differs = predicted.argmax(axis=1) != membership[rows].argmax(axis=1)
    membership[rows[differs]] = predicted[differs]
    return membership
