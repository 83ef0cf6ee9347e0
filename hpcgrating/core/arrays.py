"""Names for the array types in annotations.

They tell a reader the kind of number. To a type checker they are all alike, because NumPy's stubs infer the wrong
kind for too many expressions, and differently in each release.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Real: TypeAlias = Array
Complex: TypeAlias = Array
Integers: TypeAlias = Array
