"""Small operations on arrays, and random numbers. NumPy's own take Numba a second or so each to compile."""

import math

import numpy as np

from .algebra import Array
from .compiling import inline, kernel


@kernel
def counting(size: int) -> Array:
    indices = np.empty(size, np.int64)
    for i in range(size):
        indices[i] = i
    return indices


@kernel
def filled(size: int, value: float) -> Array:
    out = np.empty(size)
    for i in range(size):
        out[i] = value
    return out


@kernel
def repeated(size: int, value: int) -> Array:
    out = np.empty(size, np.int64)
    for i in range(size):
        out[i] = value
    return out


@kernel
def thinned(indices: Array, most: int) -> Array:
    """A copy of at most so many, evenly spread."""
    out = np.empty(min(len(indices), most), np.int64)
    for k in range(len(out)):
        out[k] = indices[k * len(indices) // len(out)]
    return out


@kernel
def select(rays: Array, indices: Array) -> Array:
    """Return a copy of these columns."""
    out = np.empty((len(rays), len(indices)))
    for row in range(len(rays)):
        for i in range(len(indices)):
            out[row, i] = rays[row, np.uint64(indices[i])]
    return out


@kernel
def select_pixels(pixels: Array, indices: Array) -> Array:
    out = np.empty((len(indices), 4))
    for i in range(len(indices)):
        for axis in range(4):
            out[i, axis] = pixels[indices[i], axis]
    return out


@kernel
def under(values: Array, limit: float) -> Array:
    """Indices of the values below a limit."""
    indices, found = np.empty(len(values), np.int64), 0
    for i in range(len(values)):
        indices[np.uint64(found)] = i
        found += values[i] < limit
    return indices[:found]


@kernel
def at_least(values: Array, limit: float) -> Array:
    """Indices of the values from a limit up. NaN is not among them."""
    indices, found = np.empty(len(values), np.int64), 0
    for i in range(len(values)):
        indices[np.uint64(found)] = i
        found += values[i] >= limit
    return indices[:found]


@kernel
def scaled(values: Array, factor: float) -> Array:
    """Multiply the values in place, and return them."""
    for i in range(len(values)):
        values[i] *= factor
    return values


@kernel
def count_under(values: Array, limit: float) -> int:
    found = 0
    for i in range(len(values)):
        found += values[i] < limit
    return found


@kernel
def ascending(values: Array) -> Array:
    """Indices that sort finite values, stably: into as many buckets as there are values, then by insertion."""
    n, low, high = len(values), math.inf, -math.inf
    for i in range(n):
        low, high = min(low, values[i]), max(high, values[i])
    scale = (n - 1) / (high - low) if high > low else 0.0
    starts, order = repeated(n + 1, 0), np.empty(n, np.int64)
    for i in range(n):
        starts[_bucket(values[i], low, scale) + 1] += 1
    for bucket in range(n):
        starts[bucket + 1] += starts[bucket]
    for i in range(n):
        bucket = _bucket(values[i], low, scale)
        order[starts[bucket]] = i
        starts[bucket] += 1
    for place in range(1, n):
        i = order[place]
        while place > 0 and values[order[place - 1]] > values[i]:
            order[place], place = order[place - 1], place - 1
        order[place] = i
    return order


@inline
def _bucket(value: float, low: float, scale: float) -> int:
    place = (value - low) * scale
    return int(place) if place > 0 else 0


@kernel
def ranked_value(values: Array, rank: int) -> float:
    """What would be at this place were the values sorted (Hoare's selection). It reorders them, and takes no NaN."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[(low + high) // 2], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = (left if rank > right else low), (right if rank < left else high)
    return float(values[rank])


@kernel
def median(values: Array) -> float:
    """Like `ranked_value`, this reorders the values and takes no NaN."""
    upper = ranked_value(values, len(values) // 2)
    return (ranked_value(values[: len(values) // 2 + 1], (len(values) - 1) // 2) + upper) / 2


@inline
def generator(seed: int) -> Array:
    state = np.empty(1, np.int64)
    state[0] = seed
    return state


@inline
def below(state: Array, bound: int) -> int:
    """A random integer in [0, bound), from the high bits of a 64-bit linear congruential generator."""
    bits = np.uint64(state[0]) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    state[0] = bits
    return np.int64(((bits >> np.uint64(32)) * np.uint64(bound)) >> np.uint64(32))  # type: ignore[return-value]


@kernel
def draw(state: Array, pool: Array, size: int, number: int) -> None:
    """Move `number` distinct random entries of pool[:size] to its front."""
    for k in range(number):
        other = k + below(state, size - k)
        pool[k], pool[other] = pool[other], pool[k]


@kernel
def some(state: Array, indices: Array, most: int) -> Array:
    """At most so many of them, in a random order."""
    pool, number = thinned(indices, len(indices)), min(most, len(indices))
    draw(state, pool, len(pool), number)
    return pool[:number]


@kernel
def samples_needed(share: float, sample_size: int) -> float:
    """RANSAC's stopping rule: the draws until a sample of inliers alone has come up with 99.9% probability."""
    return math.log(1e-3) / math.log1p(-min(max(share**sample_size, 1e-12), 0.999))
