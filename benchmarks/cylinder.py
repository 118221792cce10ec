"""Our run of the cylinder demo's case 2D-1 or 2D-3; prints its figures as JSON.

usage: python cylinder.py steady|unsteady [compile]
"""

import json
import sys
from itertools import islice

from navier_stokes import from_case, steady_cylinder, unsteady_cylinder

if sys.argv[1:] == ["unsteady", "compile"]:
    problem, table = from_case("unsteady.toml")
    for solution in islice(problem.evolve(table["end"], step=table.get("step")), 5):
        solution.force("cylinder")
    print("{}")
else:
    steady = sys.argv[1] == "steady"
    ((_, solution, figures),) = steady_cylinder() if steady else unsteady_cylinder()
    seconds = solution.summary()["solve_seconds" if steady else "stepping_seconds"]
    found = {name.replace("greatest ", "max_"): value for name, (value, _) in figures.items()}
    print(json.dumps({"seconds": seconds, **found}))
