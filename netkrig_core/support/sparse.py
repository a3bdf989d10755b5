"""scipy's sparse matrices, which the rest of the code takes from here alone.

scipy is replacing them by sparse arrays, which its oldest supported version lacks.
"""

from scipy.sparse import block_diag, bmat, diags, hstack, identity, vstack
from scipy.sparse import bsr_matrix as BsrMatrix
from scipy.sparse import coo_matrix as CooMatrix
from scipy.sparse import csc_matrix as CscMatrix
from scipy.sparse import csr_matrix as CsrMatrix
from scipy.sparse import spmatrix as SparseMatrix

__all__ = [
    "BsrMatrix",
    "CooMatrix",
    "CscMatrix",
    "CsrMatrix",
    "SparseMatrix",
    "block_diag",
    "bmat",
    "diags",
    "hstack",
    "identity",
    "vstack",
]
