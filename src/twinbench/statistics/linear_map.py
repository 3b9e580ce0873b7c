"""Linear maps from the state to the observations: H. Methods act on rows and return new arrays."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from twinbench.arrays import Array, Indices


class LinearMap(ABC):
    """H, of `shape` (p, n). `variables` (p,) places each observation at a variable, for localisation."""

    shape: tuple[int, int]
    variables: Indices

    @abstractmethod
    def apply(self, members: Array) -> Array:
        """H times each row: (N, n) to (N, p)."""

    @abstractmethod
    def transpose(self, values: Array) -> Array:
        """Hᵀ times each row: (N, p) to (N, n)."""

    @abstractmethod
    def as_sparse(self) -> sparse.csr_array:
        """H as a sparse matrix."""

    @abstractmethod
    def rows(self, kept: Indices) -> "LinearMap":
        """The map to some of the observations."""


class Selection(LinearMap):
    """Picks variables, each at most once, in rising order."""

    def __init__(self, variables: Indices, size: int) -> None:
        self.variables = variables
        self.shape = (len(variables), size)
        gaps = np.unique(np.diff(variables))
        # NumPy copies a slice several times faster than it follows a list.
        even = len(gaps) == 1
        self._index = slice(variables[0], variables[-1] + 1, gaps[0]) if even else variables

    def apply(self, members: Array) -> Array:
        if isinstance(self._index, slice):
            return members[:, self._index].copy()
        return members.take(self._index, axis=1)

    def transpose(self, values: Array) -> Array:
        spread = np.zeros((len(values), self.shape[1]))
        spread[:, self._index] = values
        return spread

    def as_sparse(self) -> sparse.csr_array:
        count = self.shape[0]
        return sparse.csr_array((np.ones(count), self.variables, np.arange(count + 1)), shape=self.shape)

    def rows(self, kept: Indices) -> "Selection":
        return Selection(self.variables[kept], self.shape[1])


class Matrix(LinearMap):
    """Any H. An observation is placed at the middle one of the variables that it weighs most."""

    def __init__(self, matrix: Array | sparse.csr_array) -> None:
        self._matrix = sparse.csr_array(matrix, dtype=np.float64)
        self._matrix.sum_duplicates()
        self.shape = self._matrix.shape
        self.variables = np.array([self._centre(row) for row in range(self.shape[0])], dtype=np.int64)

    def _centre(self, row: int) -> int:
        entries = slice(*self._matrix.indptr[row : row + 2])
        sizes = np.abs(self._matrix.data[entries])
        heaviest = self._matrix.indices[entries][sizes == sizes.max(initial=0)]
        return int(heaviest[len(heaviest) // 2]) if len(heaviest) else 0

    def apply(self, members: Array) -> Array:
        return np.ascontiguousarray((self._matrix @ members.T).T)

    def transpose(self, values: Array) -> Array:
        return np.ascontiguousarray((self._matrix.T @ values.T).T)

    def as_sparse(self) -> sparse.csr_array:
        return self._matrix

    def rows(self, kept: Indices) -> "Matrix":
        return Matrix(self._matrix[kept])
