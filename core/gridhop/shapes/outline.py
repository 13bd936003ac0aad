"""The signed distance to closed polygons in a plane. A polygon within another is a hole."""

import numpy as np

from gridhop.arrays import Array, starts_of

_CLUSTER = 27  # points that pick their nearby segments together: it divides a brick's layer
_TABLE = 1 << 18  # clusters times segments in one pass


class Outline:
    """Segments as (s, 2) starts and ends. Inside is an odd number of crossings toward +u."""

    cost = 600  # in array operations, roughly

    def __init__(self, start: Array, end: Array) -> None:
        keep = (start != end).any(axis=1)
        (self.u, self.v), (self.end_u, self.end_v) = start[keep].T.copy(), end[keep].T.copy()
        self.du, self.dv = self.end_u - self.u, self.end_v - self.v
        self.per_length = 1 / (self.du**2 + self.dv**2)
        self.box = np.array(
            [np.minimum(start, end).min(axis=0), np.maximum(start, end).max(axis=0)]
        )

    def __call__(self, u: Array, v: Array) -> Array:
        u, v = np.broadcast_arrays(u, v)
        # Neighbours in the arrays are mostly neighbours in the plane; if not, this is only slower.
        cu, cv = (np.pad(a.ravel(), (0, -a.size % _CLUSTER), "edge").astype(float) for a in (u, v))
        cu, cv = cu.reshape(-1, _CLUSTER), cv.reshape(-1, _CLUSTER)
        found = np.empty(cu.shape)
        step = max(_TABLE // (len(self.u) + 4 * _CLUSTER), 1)
        for at in (slice(i, i + step) for i in range(0, len(cu), step)):
            found[at] = self._gap(cu[at], cv[at]) * self._sign(cu[at], cv[at])
        return found.ravel()[: u.size].reshape(u.shape)

    def _squared_gap(self, u: Array, v: Array, segments: Array | slice) -> Array:
        du, dv = self.du[segments, None], self.dv[segments, None]
        u, v = u - self.u[segments, None], v - self.v[segments, None]
        t = np.clip((u * du + v * dv) * self.per_length[segments, None], 0, 1)
        return np.asarray(np.square(u - t * du) + np.square(v - t * dv))

    def _gap(self, u: Array, v: Array) -> Array:
        centre_u, centre_v = (u.min(1) + u.max(1)) / 2, (v.min(1) + v.max(1)) / 2
        diameter = np.hypot(np.ptp(u, axis=1), np.ptp(v, axis=1))
        gaps = self._squared_gap(centre_u, centre_v, slice(None))  # (segments, clusters)
        reach = np.square(np.sqrt(gaps.min(axis=0)) + diameter) * (1 + 1e-9)
        cluster, segment = np.nonzero(~(gaps > reach).T)
        near = self._squared_gap(u[cluster], v[cluster], segment)
        starts = starts_of(np.bincount(cluster, minlength=len(u)))[:-1]
        return np.asarray(np.sqrt(np.minimum.reduceat(near, starts)))

    def _sign(self, u: Array, v: Array) -> Array:
        level = np.minimum(self.v, self.end_v) <= v.max(1)[:, None]
        level &= np.maximum(self.v, self.end_v) > v.min(1)[:, None]
        cluster, segment = np.nonzero(level & (np.maximum(self.u, self.end_u) >= u.min(1)[:, None]))
        at = (segment, None)
        spans = (self.v[at] > v[cluster]) != (self.end_v[at] > v[cluster])
        turn = (v[cluster] - self.v[at]) * self.du[at] - (u[cluster] - self.u[at]) * self.dv[at]
        crossings = np.zeros((len(cluster) + 1, _CLUSTER), bool)
        np.logical_xor.accumulate(spans & (turn * self.dv[at] > 0), out=crossings[1:])
        starts = starts_of(np.bincount(cluster, minlength=len(u)))
        return np.where(crossings[starts[1:]] ^ crossings[starts[:-1]], -1.0, 1.0)
