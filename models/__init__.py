"""The models that ship with fvphase. Each file defines `problem` and runs when copied.

The paper's algorithms are in `algorithms/`. That folder has no `__init__.py`, so that
`pkgutil.iter_modules` lists the models alone.
"""

from fvphase_models import biased_migration, coexistence, competition, density_dependent
from fvphase_models.algorithms.algorithm_1 import algorithm_1
from fvphase_models.algorithms.algorithm_2 import algorithm_2
from fvphase_models.algorithms.algorithm_3 import algorithm_3
from fvphase_models.algorithms.algorithm_4 import algorithm_4

# Each is called through its model. It is attached here, so that a copy of the file is free of it.
competition.algorithm_1 = algorithm_1
coexistence.algorithm_2 = algorithm_2
biased_migration.algorithm_3 = algorithm_3
density_dependent.algorithm_4 = algorithm_4
